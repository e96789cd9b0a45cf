/** What the records say of each person, kept in memory so that only new records are read. Nothing here is verified. */
import { type PolicyClaims, readPolicyClaims, SERIAL_LEAD, toSeconds } from '../../../policy-schema/index.js';
import { type DeskRecords, objectOf } from '../records.js';
import { summarisePolicy } from '../summaries.js';
import { now } from '../validity.js';
import { inSlices } from './slices.js';

export interface HeldPolicy extends PolicyClaims {
  /** Left out, to save memory. */
  readonly chain: readonly [];
  readonly bytes: Uint8Array;
  readonly name: string;
  readonly signer: string;
  /** When it or an appointment above it ends. */
  readonly until: number;
}

export interface Holder {
  readonly user: string;
  /** By rising serial. */
  readonly policies: HeldPolicy[];
  readonly appointments: Uint8Array[];
}

/** The newest that has begun or, failing that, the newest. */
export function currentPolicy({ policies }: Holder, time = now()): HeldPolicy | undefined {
  const usable = policies.filter(({ serial }) => serial <= time + SERIAL_LEAD);
  return usable.findLast(({ notBefore }) => notBefore <= time) ?? usable.at(-1);
}

export class Holders {
  readonly #byTag = new Map<string, { readonly names: string; readonly holders: Holder[] }>();
  /** People in one role share one object, which saves memory and lets a caller analyse each role once. */
  readonly #documents = new Map<string, unknown>();

  read(records: DeskRecords): Holder[] {
    return [...records.namesByUser()].flatMap(([tag, files]) => this.#holdersAt(records, tag, files));
  }

  /** Reads ahead, so that `read` has little left to do. */
  readAhead(records: DeskRecords, signal: AbortSignal): Promise<void> {
    return inSlices(records.namesByUser(), signal, ([tag, files]) => this.#holdersAt(records, tag, files));
  }

  #holdersAt(records: DeskRecords, tag: string, files: readonly string[]): Holder[] {
    const [known, names] = [this.#byTag.get(tag), files.join()];
    const found = known?.names === names ? known : { names, holders: this.#readHolders(records, files) };
    this.#byTag.set(tag, found);
    return found.holders;
  }

  /** Two users may share a tag. */
  #readHolders(records: DeskRecords, names: readonly string[]): Holder[] {
    const holders = new Map<string, Holder>();
    for (const record of names.map((name) => records.read(name))) {
      if (!('user' in record)) continue;
      const holder = holders.get(record.user) ?? { user: record.user, policies: [], appointments: [] };
      if (record.kind === 'policy') holder.policies.push(this.#held(objectOf(record)));
      if (record.kind === 'appointment') holder.appointments.push(objectOf(record));
      holder.policies.sort((a, b) => a.serial - b.serial);
      holders.set(record.user, holder);
    }
    return [...holders.values()];
  }

  #held(bytes: Uint8Array): HeldPolicy {
    const policy = readPolicyClaims(bytes);
    const { organisation, user, key, serial, notBefore, notAfter, signer, expires } = policy;
    const text = JSON.stringify(policy.document);
    if (!this.#documents.has(text)) this.#documents.set(text, policy.document);
    const [document, name, until] = [this.#documents.get(text), summarisePolicy(policy).name, toSeconds(expires)];
    return { organisation, user, key, serial, notBefore, notAfter, document, chain: [], bytes, name, signer, until };
  }
}
