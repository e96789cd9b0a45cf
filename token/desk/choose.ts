/** Which of the attached tokens a command means. It never guesses between two. */
import type { Wallet } from '../../policy-schema/index.js';
import type { Token } from '../device/index.js';
import { DeskError } from './errors.js';
import { type Attached, isNamed, type Sitting } from './sitting.js';

export type Open = Attached & { readonly token: Token };
export type Enrolled = Open & { readonly wallet: Wallet };

interface Wanted {
  /** Completes "plug in …". */
  readonly what: string;
  readonly option: '--device' | '--signer';
  /** The option's value: a device's id or serial number, or its holder's name. */
  readonly named: string | undefined;
  /** Narrows the choice when none is named. */
  readonly fits: (found: Attached) => boolean;
}

/** Some makers give every token the same serial number, which then names none of them. */
function nameOf({ device, wallet, token }: Attached, all: readonly Attached[]): string {
  const isShared = all.filter((other) => other.device.serial === device.serial).length > 1;
  const holder = wallet?.user ?? (token ? 'not enrolled' : 'not answering');
  return `${(isShared ? undefined : device.serial) ?? device.id} (${holder})`;
}

export async function choose(sitting: Sitting, { what, option, named, fits }: Wanted): Promise<Open> {
  const all = await sitting.attached(named);
  const [found, ...others] = all.filter((one) =>
    named === undefined ? fits(one) : isNamed(one.device, named) || one.wallet?.user === named,
  );

  if (found && others.length > 0) {
    const names = [found, ...others].map((one) => nameOf(one, all)).join(', ');
    throw new DeskError('several-tokens', `several tokens could be meant: ${names}`, `Choose one with ${option}.`);
  }
  if (found?.token) return found as Open;
  // A device that could not be read may well be the one that is wanted, and its fault is the more useful answer.
  const fault = (found ?? all.find(({ token }) => !token))?.problem;
  if (fault) throw fault;
  const present =
    all.length > 0 ? `Plugged in: ${all.map((one) => nameOf(one, all)).join(', ')}.` : 'No token is plugged in.';
  throw new DeskError('no-token', named === undefined ? `plug in ${what}` : `no token is named ${named}`, present);
}

export function enrolled(found: Open): Enrolled {
  if (found.wallet) return found as Enrolled;
  const reason = found.problem ? `cannot be read: ${found.problem.message}` : 'is not enrolled';
  const name = found.device.serial ?? found.device.id;
  throw new DeskError('not-enrolled', `token ${name} ${reason}`, 'Enrol it with `pulse-token enrol USER`.');
}

/** The only token, or the one that `--device` names. */
export const onlyToken = (sitting: Sitting): Promise<Open> =>
  choose(sitting, { what: 'a token', option: '--device', named: sitting.settings.device, fits: () => true });

export async function tokenOf(sitting: Sitting, user: string): Promise<Enrolled> {
  const fits = ({ wallet }: Attached): boolean => wallet?.user === user;
  const named = sitting.settings.device;
  const found = enrolled(await choose(sitting, { what: `${user}'s token`, option: '--device', named, fits }));
  if (!fits(found)) throw new DeskError('no-token', `that token is ${found.wallet.user}'s, not ${user}'s`);
  return found;
}
