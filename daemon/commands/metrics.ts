/** `pulsectl metrics`: the workstation's state in Prometheus's text format, for node_exporter's textfile collector. */
import type { Command } from 'commander';
import { messageOf, PATHS, print, PulseError, tell, writeDurably } from '../../common/index.js';
import type { Status } from '../client/index.js';
import { thisMachine } from '../system/machine.js';
import { example, withPulsed } from './common.js';

/** The part of `pulse-token trust show --json` that is used here. A list's serial is the time when it was signed. */
export interface TrustState {
  readonly problem?: string;
  readonly synced?: string;
  readonly revocations: readonly { readonly signer: string; readonly serial: number }[];
}

type Sample = readonly [value: number | undefined, labels?: Readonly<Record<string, string>>];

export function registerMetricsCommand(program: Command): void {
  program
    .command('metrics')
    .description("print this workstation's state for Prometheus (root only)")
    .option('--out <file>', 'replace this file in one step, so that no reader finds it half written')
    .addHelpText('after', example('pulsectl metrics --out /var/lib/prometheus/node-exporter/pulse.prom'))
    .action(async ({ out }: { out?: string }) => {
      if (process.getuid?.() !== 0)
        throw new PulseError('forbidden', 'only root may read the metrics', { hint: 'Use sudo.' });
      // A service that is down is what a monitor most needs to hear of, so it is no failure here.
      const absent = (error: unknown): undefined => void tell(messageOf(error));
      const [status, trust] = await Promise.all([
        withPulsed((pulsed) => pulsed.call('status', {})).catch(absent),
        trustState().catch(absent),
      ]);
      const lines = formatMetrics(status, trust, Date.now() / 1000);
      if (out === undefined) print(lines);
      else writeDurably(out, `${lines.join('\n')}\n`, { mode: 0o644 });
    });
}

/** The command exits 1 when it has a problem to report, and prints the state all the same. */
async function trustState(): Promise<TrustState> {
  const { stdout, stderr } = await thisMachine.run(`${PATHS.home}/bin/pulse-token`, ['trust', 'show', '--json']);
  if (stdout === '') throw new PulseError('unavailable', stderr.trim() || 'the token service did not answer');
  return JSON.parse(stdout) as TrustState;
}

/** Either source is undefined if its service did not answer. `now` is in seconds. */
export function formatMetrics(status: Status | undefined, trust: TrustState | undefined, now: number): string[] {
  const lists = trust?.revocations ?? [];
  const signers = new Map(lists.toSorted((a, b) => a.serial - b.serial).map(({ signer, serial }) => [signer, serial]));
  const newest = lists.length > 0 ? Math.max(...signers.values()) : undefined;
  const total = (kind: keyof NonNullable<Status['totals']>): Sample => [status && (status.totals?.[kind] ?? 0)];
  const people = (has: (person: Status['people'][number]) => unknown): Sample => [status?.people.filter(has).length];
  return [
    metric('up', 'Whether the service answered.', [
      [Number(status !== undefined), { service: 'pulsed' }],
      [Number(trust !== undefined), { service: 'pulse-token' }],
    ]),
    metric('enforcing', 'Whether pulsed says that pulsek is enforcing.', [[Number(status?.enforcing ?? false)]]),
    metric('site_serial', 'The serial of the installed site file.', [[status?.site?.serial]]),
    metric('problems', 'Faults that "pulsectl status" and "pulse-token trust show" list.', [
      [(status?.problems.length ?? 0) + Number(trust?.problem !== undefined)],
    ]),
    metric('revocation_list_serial', "The serial of each signer's newest revocation list.", [
      ...[...signers].map(([signer, serial]): Sample => [serial, { signer }]),
    ]),
    metric('revocation_list_age_seconds', 'How long ago the newest revocation list was signed.', [
      [newest === undefined ? undefined : Math.round(now - newest)],
    ]),
    metric('directory_sync_timestamp_seconds', 'When a server of the directory was last found current.', [
      [trust?.synced === undefined ? undefined : Date.parse(trust.synced) / 1000],
    ]),
    metric('grants', 'People whose policy applies now.', [people(({ grant }) => grant)]),
    metric('trials', 'People whose denials are only being recorded.', [people(({ trialUntil }) => trialUntil)]),
    metric('logins_total', 'Token logins since pulsed started.', [total('login')]),
    metric('refused_logins_total', 'Refused logins since pulsed started.', [total('login-refused')]),
    metric('denials_total', 'Denials since pulsed started.', [total('deny')]),
    metric('dropped_events_total', 'Audit events lost since pulsed started.', [[status?.dropped]]),
  ].flat();
}

/** A metric with no known value is left out. */
function metric(suffix: string, help: string, samples: readonly Sample[]): string[] {
  const name = `pulse_${suffix}`;
  const lines = samples.flatMap(([value, labels = {}]) => {
    const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escaped(text)}"`);
    return value === undefined ? [] : [`${name}${pairs.length > 0 ? `{${pairs.join()}}` : ''} ${value}`];
  });
  const type = suffix.endsWith('_total') ? 'counter' : 'gauge';
  return lines.length > 0 ? [`# HELP ${name} ${help}`, `# TYPE ${name} ${type}`, ...lines] : [];
}

function escaped(text: string): string {
  return text.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n');
}
