// pulsek with the test in the daemon's place, which is much quicker than going through logins.
import { readFileSync } from 'node:fs';
import root from 'tap';
import { openEnforcer } from '../../../kernel/index.js';
import {
  compileRules,
  compileSite,
  compileSiteRules,
  readPolicyFile,
  readSiteFile,
  validateRules,
} from '../../../policy-schema/index.js';
import { sh } from '../../support/guest.js';
import { installProbe, Probe } from './probe.js';

export const PROBE = '/opt/probes/probe';
const BANK = '/lab/src/policy-schema/examples/bank';
const HOUR = 3_600_000;

const bankSite = readSiteFile(`${BANK}/site.yaml`).document;
export const rulesOf = (role) => readPolicyFile(`${BANK}/${role}.yaml`).document.rules;

export function idsOf(user) {
  const [, , uid, gid] = readFileSync('/etc/passwd', 'utf8')
    .split('\n')
    .find((line) => line.startsWith(`${user}:`))
    .split(':');
  return { uid: Number(uid), gid: Number(gid) };
}

/** What pulsek has told the test, and how the test answers. */
export const heard = { reports: [], questions: [], errors: [], answer: undefined };

const listener = {
  report: (report) => heard.reports.push(report),
  question(question) {
    heard.questions.push(question);
    heard.answer?.(question);
  },
  error: (error) => heard.errors.push(error),
  newcomer() {},
  dropped() {},
};

let open;

/** Loading takes long under emulation, so the files of this suite share one. Given `options`, it opens another. */
export async function pulsek(options) {
  if (open && !options) return open;
  if (!open) installProbe(PROBE);
  await sh('modprobe -a pulsek sctp && echo 0 2147483647 >/proc/sys/net/ipv4/ping_group_range');
  return (open = openEnforcer(listener, options));
}

// The enforcer would keep this process alive.
root.teardown(() => open?.unload());

/** Tests take turns with one pulsek. When a test ends, its rules and processes go. */
export async function scene(t) {
  const enforcer = await pulsek();
  const probes = [];
  Object.assign(heard, { reports: [], questions: [], errors: [], answer: undefined });
  t.teardown(async () => {
    for (const question of heard.questions) question.answer(false);
    await Promise.all(probes.map((probe) => probe.stop()));
    for (const owner of open.owners()) open.remove(owner);
    if (heard.errors.length > 0) throw heard.errors[0];
  });

  return {
    enforcer,

    /** Gives a user the example bank's site, or `site`'s changes to it, with these written rules in its layers. */
    govern(
      name,
      { token = [], admin = [], user = [], ceilings, site: changes = {}, governed = true, leaseMs = HOUR } = {},
    ) {
      const site = compileSite({ ...bankSite, ...changes });
      const home = `/home/${name}`;
      const compile = (rules, source) =>
        compileRules(validateRules(rules, source), { site, source, home, permit: { pid: true } }).map((rule) =>
          rule.pid === undefined ? rule : { ...rule, started: enforcer.identify(rule.pid).started },
        );
      const { always, withoutToken } = governed ? compileSiteRules(site, home) : { always: [], withoutToken: [] };
      const layers = {
        admin: [...always, ...compile(admin, 'admin')],
        granted: compile(token, 'token'),
        ceilings: ceilings?.map((rules) => compile(rules, 'ceiling')),
        withoutToken,
        user: compile(user, 'user'),
      };
      enforcer.apply(idsOf(name).uid, { settings: site.settings, governed, ...layers }, leaseMs);
    },

    async probe(name, command = [PROBE]) {
      probes.push(await Probe.start(command, idsOf(name)));
      return probes.at(-1);
    },
  };
}

/** The words that put a command under a user's ids with some capabilities kept. */
export function withCapabilities(name, names, command = [PROBE]) {
  const kept = names.map((each) => `+${each}`).join();
  return [
    'setpriv',
    '--reuid',
    name,
    '--regid',
    name,
    '--clear-groups',
    '--inh-caps',
    kept,
    '--ambient-caps',
    kept,
    ...command,
  ];
}
