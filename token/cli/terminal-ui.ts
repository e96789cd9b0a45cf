/** The desk's `DeskUi` on a terminal. Options can answer its questions in advance. */
import { counted } from '../../common/index.js';
import { formatProblem, formatTime } from '../../policy-schema/index.js';
import { DAY, DeskError, type DeskProgress, type DeskUi, type SecretRequest } from '../desk/index.js';
import { readSecret } from '../files/index.js';
import { triesLeft } from './rows.js';
import type { Terminal } from './terminal.js';

interface AnswerFlags {
  readonly pinFile?: string;
  readonly newPinFile?: string;
  readonly formerPinFile?: string;
  readonly passphraseFile?: string;
  readonly newPassphraseFile?: string;
  readonly passwordFile?: string;
  readonly yes?: boolean;
}

export function terminalUi(terminal: Terminal, flags: AnswerFlags): DeskUi {
  const secretFiles: Partial<Record<SecretRequest['kind'], string>> = {
    pin: flags.pinFile,
    'replacement-pin': flags.newPinFile,
    'former-pin': flags.formerPinFile,
    passphrase: flags.passphraseFile,
    'new-passphrase': flags.newPassphraseFile,
    'ldap-password': flags.passwordFile,
  };
  const askHidden = (prompt: string): Promise<string | undefined> => terminal.ask(`${prompt}: `, { hidden: true });

  return {
    signal: terminal.signal,
    note: (text) => terminal.say(text),
    report: (progress) => progressLines(progress).forEach((line) => terminal.say(line)),

    async askSecret({ kind, name, isNew }) {
      const file = secretFiles[kind];
      if (file) return readSecret(file);
      const secret = await askHidden(kind === 'ldap-password' ? name : `Type the ${name}`);
      if (secret && isNew && terminal.interactive && secret !== (await askHidden(`Type the ${name}, again`))) {
        throw new DeskError('bad-secret', 'the two entries differ, and nothing was changed');
      }
      return secret;
    },

    async confirm(consequence) {
      terminal.say(consequence);
      if (flags.yes) return true;
      if (!terminal.interactive) throw new DeskError('not-confirmed', 'nothing was changed', 'Give --yes to go ahead.');
      return /^\s*y(es)?\s*$/i.test((await terminal.ask('Go ahead? [y/N] ')) ?? '');
    },
  };
}

type ProgressOf<Kind> = Extract<DeskProgress, { kind: Kind }>;

function progressLines(progress: DeskProgress): string[] {
  switch (progress.kind) {
    case 'sensor':
      return [sensorLine(progress)];
    case 'policy-warnings':
      return progress.warnings.flatMap((warning) => formatProblem(warning, 'warning'));
    case 'access-change':
      return accessChangeLines(progress);
    case 'proposal':
      return proposalLines(progress);
    case 'appointment':
      return appointmentLines(progress);
  }
}

function sensorLine({ user, purpose, progress }: ProgressOf<'sensor'>): string {
  if (progress.step === 'touch') return `${user}: touch the sensor ${purpose}`;
  if (progress.step === 'no-match') return `No match, ${triesLeft(progress.triesLeft)}`;
  if (progress.problem) return `  That sample was no good (${progress.problem}); try again`;
  return progress.remaining > 0 ? `  Good; ${progress.remaining} more to go` : '  The finger is enrolled';
}

function accessChangeLines({ user, gained, lost }: ProgressOf<'access-change'>): string[] {
  if (gained.length + lost.length === 0) return [`${user}'s access does not change`];
  const section = (verb: string, mark: string, lines: readonly string[]): string[] => [
    `${user} ${verb}${lines.length > 0 ? ':' : ' nothing'}`,
    ...lines.map((line) => `  ${mark} ${line}`),
  ];
  return [...section('gains', '+', gained), ...section('loses', '-', lost)];
}

function proposalLines({ user, granted, underDualControl }: ProgressOf<'proposal'>): string[] {
  const section = (heading: string, lines: readonly string[]): string[] =>
    lines.length > 0 ? [heading, ...lines.map((line) => `  ${line}`)] : [];
  return [...section(`It lets ${user}:`, granted), ...section('Under dual control:', underDualControl)];
}

function appointmentLines({ claims, deputyOf, ceiling }: ProgressOf<'appointment'>): string[] {
  const { officer, scope, notAfter } = claims;
  const inherited = deputyOf ? `  grant whatever ${deputyOf} may` : '  grant anything';
  return [
    `Until ${formatTime(notAfter)}, ${officer} may${deputyOf ? `, as deputy of ${deputyOf}` : ''}:`,
    `  sign for ${scope.users.join(', ')}, for up to ${counted(scope.maxValidity / DAY, 'day')} at a time`,
    ...(scope.deputies ? ['  appoint deputies'] : []),
    ...(ceiling ? ['  grant at most:', ...ceiling.map((line) => `    ${line}`)] : [inherited]),
  ];
}
