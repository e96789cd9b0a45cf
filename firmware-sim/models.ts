// Real tokens, as their makers' code and manuals describe them. docs/simulator.md names the sources.
import type { TokenOptions } from './options.js';

const yubikey = { usbSerial: false, sensor: false } as const;
const yubikeyBio = { usbSerial: false, alwaysUv: true } as const;
const plainCard = { applications: 'piv', sensor: false, managementKey: '3des', privateObjects: false } as const;
const yubikey57 = { deniesWithoutTouch: true, minPinLength: 4 };

export const models = {
  'yubikey-bio': {
    ...yubikeyBio,
    applications: 'fido2',
    storage: 1024,
    traits: { firmware: '5.5.6', deniesWithoutTouch: true, minPinLength: 4, maxCredentials: 25, fingerSamples: 5 },
  },
  'yubikey-bio-multi': {
    ...yubikeyBio,
    traits: { deniesWithoutTouch: true, fingerSamples: 5, emptyPuk: true, staleFactoryFlag: true, pinComplexity: true },
  },
  'yubikey-5.2': {
    ...yubikey,
    managementKey: '3des',
    pinProtocols: [1],
    traits: {
      firmware: '5.2.4',
      deniesWithoutTouch: true,
      minPinLength: 4,
      maxCredentials: 25,
      largeBlobs: false,
      metadata: false,
      deleteKey: false,
      interfaceSwitchMs: 3000,
    },
  },
  'yubikey-5.7': { ...yubikey, traits: yubikey57 },
  'yubikey-5.7.4': { ...yubikey, traits: { ...yubikey57, firmware: '5.7.4', intermediates: true } },
  'nitrokey-3': {
    ...plainCard,
    applications: 'both',
    usbSerial: false,
    traits: {
      firmware: '6.6.6',
      minPinLength: 4,
      largeBlobs: false,
      blankMetadata: true,
      attestation: false,
      deleteKey: false,
      pinPolicies: false,
      nitrokeyStatuses: true,
    },
  },
  pivapplet: {
    ...plainCard,
    traits: {
      firmware: '5.4.0',
      emptySlotMetadata: true,
      attestation: false,
      deleteKey: false,
      lastRetiredSlot: 0x8c,
      keepsRefusedChain: true,
    },
  },
  'piv-card': {
    ...plainCard,
    storage: 2048,
    traits: {
      firmware: '1.0.0',
      metadata: false,
      attestation: false,
      deleteKey: false,
      pinPolicies: false,
      agreementInAnySlot: false,
      selectLogsOut: true,
      exactLength: true,
    },
  },
} satisfies Record<string, Omit<TokenOptions, 'model'>>;

export function withModel(given: TokenOptions): TokenOptions {
  if (given.model === undefined) return given;
  const model: TokenOptions | undefined = new Map(Object.entries(models)).get(given.model);
  if (!model) throw new RangeError(`the models are ${Object.keys(models).join(', ')}`);
  const chosen = Object.entries(given).filter(([, value]) => value !== undefined);
  return { ...model, ...Object.fromEntries(chosen), traits: { ...model.traits, ...given.traits } };
}
