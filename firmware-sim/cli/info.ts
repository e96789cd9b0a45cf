import type { TokenState } from '../state.js';
import type { PlugStatus } from './control.js';

type Fact = string | number | boolean | string[] | undefined;

/** What may be shown of a token: no key and no PIN. */
export function summarize(state: TokenState, status: PlugStatus | undefined): Record<string, Fact> {
  const { fido, piv, sensor } = state;
  return {
    serial: state.serial,
    model: state.model,
    applications: [...(fido ? ['fido2'] : []), ...(piv ? ['piv'] : [])],
    sensor: sensor !== undefined,
    fingers: sensor?.templates.map(({ finger }) => finger),
    fingerTries: sensor?.tries,
    pinTries: (fido || sensor) && state.pin.tries,
    pivPinTries: piv?.pin?.tries,
    storage: state.storage,
    largeBlobBytes: fido && fido.largeBlobs.length / 2,
    credentials: fido?.credentials.length,
    pivKeys: piv && Object.keys(piv.keys),
    pivObjects: piv && Object.keys(piv.objects),
    plugged: status !== undefined,
    usb: status?.usb,
    hidraw: status?.hidraw,
    messages: status?.messages,
    waitingForFinger: status?.waitingForFinger,
  };
}

export function asRows(facts: Record<string, Fact>): string {
  const words = (name: string): string => name.replace(/[A-Z]/g, (capital) => ` ${capital.toLowerCase()}`);
  const show = (fact: Fact): string => {
    if (typeof fact === 'boolean') return fact ? 'yes' : 'no';
    return (Array.isArray(fact) ? fact.join(', ') || 'none' : String(fact)).replace(/\p{C}/gu, '?');
  };
  return Object.entries(facts)
    .filter(([, fact]) => fact !== undefined)
    .map(([name, fact]) => `${words(name).padEnd(20)}${show(fact)}`)
    .join('\n');
}
