// The tables for what services.ts measures.
import { cell, table, type Limit } from './report.js';

/** The number at a dotted path in one kernel's figures. */
const at = (path: string) => (run: object) =>
  (path.split('.').reduce((value, key) => value?.[key], run) as unknown as number | undefined) ?? NaN;
const millions = (path: string) => (run: object) => at(path)(run) / 1e6;
const minus = (a: string, b: string) => (run: object) => at(a)(run) - at(b)(run);
const over = (a: string, b: string) => (run: object) => at(a)(run) / at(b)(run);

export const serviceLimits: Limit[] = [
  ['a login', 'pam_u2f', over('login.pulse.instructions', 'login.u2f.instructions'), 3, 1.5],
  ['token pulled to last packet, worst of five, ms', '', at('cutOff.worst'), 50, 10],
];

export function serviceTables(runs: object[]) {
  const rows = (...list: [string, ...((run: object) => number)[]][]) =>
    list.map(([name, ...figures]) => [name, ...figures.map((f) => cell(runs, f, 1))]).filter((row) => row[1]);

  const both = (key: string, scale = millions) => [scale(`login.pulse.${key}`), scale(`login.u2f.${key}`)];
  const login = rows(
    ['The whole machine', ...both('instructions')],
    ['of which the simulated token', ...both('simulator')],
    ['the device process', ...both('device')],
    ['the token plug-in', ...both('plugIn')],
    ['pulsed', ...both('pulsed')],
    ['The first login after start-up', ...both('first')],
    ['Milliseconds, waits included', ...both('ms', at)],
  );
  const memory = (key: string) => ['pssMb', 'rssMb', 'mapMb'].map((field) => at(`${key}.${field}`));
  const rest = rows(
    ['Nobody logged in', ...memory('idle'), millions('idle.perSecond')],
    ['The teller logged in', ...memory('seated'), millions('seated.perSecond')],
    ['Just after 200 grants', ...memory('users'), () => NaN],
  );
  const thousands = (figure: (run: object) => number) => (run: object) => figure(run) / 1e3;
  const others = rows(
    ['An ask, answered at once by a plug-in (µs added)', thousands(minus('ask', 'bare.connect-many'))],
    ['A connection under OpenSnitch (µs added)', thousands(minus('opensnitch.connect', 'bare.connect'))],
    ['Token pulled to last packet, median of five (ms)', at('cutOff.median')],
    ['pulsed loads 10,000 rules (millions)', millions('load.small.instructions')],
    ['pulsed loads 100,000 rules (millions)', millions('load.large.instructions')],
    ['the ratio', over('load.large.instructions', 'load.small.instructions')],
    ['Peak memory added by 10,000 rules (MB)', at('load.small.peakMb')],
    ['Peak memory added by 100,000 rules (MB)', at('load.large.peakMb')],
    ['Granting to 200 users at once (millions)', millions('users.granting')],
    ['Renewing all 200 leases (millions)', millions('users.renewing')],
    ['socket, connect, close for the 200th (added)', minus('users.connect', 'bare.connect')],
  );
  return (
    table('Login', ['', 'PULSE', 'pam_u2f'], login) +
    table('At rest', ['', 'PSS, MB', 'RSS, MB', 'BPF maps, MB', 'Millions a second'], rest) +
    table('Questions, removal and scale', ['', 'Figure'], others)
  );
}
