// Rules for a program and all that it starts. The differential test covers their place among other rules.
import t from 'tap';
import { LIMITS } from '../../../kernel/layout.js';
import { hosts, until } from '../../support/guest.js';
import { installProbe, last, Output, reading, tcp } from './probe.js';
import { heard, PROBE, scene } from './pulsek.js';

const LAUNCHER = '/opt/probes/launcher';
const UNDER_LAUNCHER = { program: LAUNCHER, children: true };
const NO_HOSTS_FILE = { deny: 'read', paths: '/etc/hosts', ...UNDER_LAUNCHER };

async function descendantOf(stage, ...programs) {
  const probe = await stage.probe('teller', [programs[0]]);
  for (const program of [...programs.slice(1), PROBE]) await probe.must(['fork'], ['become', program]);
  return probe;
}

t.test('a grant reaches a grandchild, and the answers to its connection arrive', async (t) => {
  const stage = await scene(t);
  stage.govern('teller', { token: [{ allow: 'connect', to: 'intranet', ...UNDER_LAUNCHER }] });
  const middle = installProbe('/opt/probes/middle');
  const [inside, outside] = [
    await descendantOf(stage, installProbe(LAUNCHER), middle),
    await descendantOf(stage, middle),
  ];
  const echo = new Output(4);
  await inside.must(...tcp(hosts.intranet), ['write', last, 'ping', 4], ['read', last, echo, 4]);
  t.equal(echo.bytes.toString(), 'ping');
  t.equal(await outside.attempt(...tcp(hosts.intranet)), 'EPERM');
});

t.test('a denial reaches what started while the rule was away, and its report names the program', async (t) => {
  const stage = await scene(t);
  stage.govern('teller', { token: [NO_HOSTS_FILE] });
  stage.govern('teller');
  const [inside, outside] = [await descendantOf(stage, LAUNCHER), await descendantOf(stage, PROBE)];
  stage.govern('teller', { token: [NO_HOSTS_FILE] });
  t.equal(await inside.attempt(...reading('/etc/hosts')), 'EACCES');
  t.equal(await outside.attempt(...reading('/etc/hosts')), 'ok');
  t.match((await until('a report', () => heard.reports[0])).actor, { program: PROBE, startedBy: [LAUNCHER] });
});

t.test('a long chain of programs does not shake a denial off', async (t) => {
  const stage = await scene(t);
  stage.govern('teller', { token: [NO_HOSTS_FILE] });
  const many = Array.from({ length: LIMITS.MAX_LINEAGE }, (_, n) => installProbe(`/opt/probes/link-${n}`));
  const chains = {
    'the program first': [[LAUNCHER, ...many], 'EACCES'],
    'the program last': [[...many, LAUNCHER], 'EACCES'],
    'one program many times': [Array(40).fill(many[0]), 'ok'],
  };
  for (const [name, [programs, outcome]] of Object.entries(chains)) {
    const probe = await descendantOf(stage, ...programs);
    const outcomes = [await probe.attempt(...reading('/etc/hosts')), await probe.attempt(...reading('/etc/passwd'))];
    t.strictSame(outcomes, [outcome, 'ok'], name);
  }
  t.match((await until('two reports', () => heard.reports[1])).guard, /more than 32 programs/);
});
