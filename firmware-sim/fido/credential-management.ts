// authenticatorCredentialManagement (CTAP 2.1, 6.8): counting, listing and deleting discoverable credentials.
import { bytes, empty, hex, sha256 } from '../bytes.js';
import type { Chip } from '../chip.js';
import type { FidoState, StoredCredential } from '../state.js';
import { permission, type ClientPin } from './client-pin.js';
import { es256 } from './credentials.js';
import { coseKey, CtapParams, fail, reply, required, type CtapReply } from './message.js';

const sub = { count: 1, firstParty: 2, nextParty: 3, firstCredential: 4, nextCredential: 5, delete: 6 };

type Fields = Record<number, unknown>;

function describe({ id, user, key, protection, largeBlobKey }: StoredCredential): Fields {
  const names = Object.entries(user).filter(([, value]) => value !== undefined);
  return {
    6: { ...Object.fromEntries(names), id: hex(user.id) },
    7: { id: hex(id), type: 'public-key' },
    8: coseKey(key, es256),
    10: protection,
    11: largeBlobKey && hex(largeBlobKey),
  };
}

export class CredentialManagement {
  /** What is left of a listing, and the subcommand that goes on with it. */
  #listing: { next: number; rest: Fields[] } | undefined;

  constructor(
    private readonly chip: Chip,
    private readonly fido: FidoState,
    private readonly clientPin: ClientPin,
  ) {}

  handle(params: CtapParams): CtapReply {
    const subcommand = required(params.unsigned(1));
    if (subcommand < sub.count || subcommand > sub.delete) fail('invalidSubcommand');
    if (subcommand === sub.nextParty || subcommand === sub.nextCredential) {
      return reply((this.#listing?.next === subcommand && this.#listing.rest.shift()) || fail('notAllowed'));
    }
    const message = bytes(subcommand, params.map(2)?.encode() ?? empty);
    const token = this.clientPin.authorize(
      params.unsigned(3),
      params.bytes(4) ?? fail('puatRequired'),
      message,
      permission.cm,
    );
    const details = params.map(2) ?? new CtapParams();
    const all = this.fido.credentials.filter(({ discoverable }) => discoverable);
    const reachable = all.filter(({ rpId }) => (token.rpId ?? rpId) === rpId);

    switch (subcommand) {
      case sub.count:
        return reply({ 1: all.length, 2: Math.max(0, this.chip.traits.maxCredentials - all.length) });
      case sub.firstParty: {
        const parties = [...new Set(reachable.map(({ rpId }) => rpId))];
        return this.#list(
          parties.map((id) => ({ 3: { id }, 4: sha256(id) })),
          5,
          sub.nextParty,
        );
      }
      case sub.firstCredential: {
        const party = required(details.bytes(1));
        return this.#list(
          reachable.filter(({ rpId }) => sha256(rpId).equals(party)).map(describe),
          9,
          sub.nextCredential,
        );
      }
      default: {
        const id = required(required(details.map(2)).bytes('id')).toString('hex');
        const doomed = reachable.find((credential) => credential.id === id) ?? fail('noCredentials');
        this.fido.credentials = this.fido.credentials.filter((credential) => credential !== doomed);
        return undefined;
      }
    }
  }

  #list([first, ...rest]: Fields[], totalField: number, next: number): CtapReply {
    this.#listing = { next, rest };
    return reply({ ...(first ?? fail('noCredentials')), [totalField]: rest.length + 1 });
  }
}
