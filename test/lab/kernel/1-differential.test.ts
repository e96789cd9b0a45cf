// Random rules in all three layers, real system calls, and the reference evaluator: they must agree on every verdict.
// ARGS=N runs other seeds.
import { createHash } from 'node:crypto';
import { chmodSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import {
  compileRules,
  compileSite,
  contains,
  decide,
  describeAction,
  formatAddress,
  judgedAddress,
  minuteOfWeek,
  parseRange,
  pathOfDrive,
} from '../../../policy-schema/index.js';
import { sh, until } from '../../support/guest.js';
import { randomCalls, socketCheck } from './calls.js';
import { AF, familyOf, installProbe, ints, last, MSG, Output, SOCK, sockaddr, tcp } from './probe.js';
import { heard, idsOf, PROBE, scene, withCapabilities } from './pulsek.js';
import { CAPABILITY_NAMES, FOLDERS, HOME, MOUNTED, ON_DRIVE, PORTS, World } from './random.js';

const SEED = 1000 * Number(process.env.LAB_ARGS || 0);
const ROUNDS = 24;
const INSIDE = ['nsenter', '--net=/run/netns/random'];
const CANNOT_SEND = [
  '0.0.0.0/8',
  '127.255.255.255',
  '224.0.0.0/4',
  '255.255.255.255',
  '::',
  '::ffff:0:0/96',
  'fe80::/10',
  'ff00::/8',
].map(parseRange);

/** In this network namespace every address is local, so a packet can come from anywhere and none leaves. */
async function prepare() {
  await sh(`mkdir -p ${MOUNTED} && mount -t tmpfs tmpfs ${MOUNTED} && modprobe vsock && ip netns add random && ${INSIDE.join(' ')} sh -ec '
    ip link set lo up; ip route add local 0.0.0.0/0 dev lo; ip route add local ::/0 dev lo
    cd /proc/sys/net; echo 0 2147483647 >ipv4/ping_group_range; echo 1 >ipv6/ip_nonlocal_bind'`);
  await sh('modprobe -a sd_mod && modprobe scsi_debug removable=1');
  await until('the drive', () => existsSync('/dev/sda'));
  await sh(`mkdir -p ${ON_DRIVE} && mkfs.ext4 -qF -N 2000 /dev/sda && mount /dev/sda ${ON_DRIVE}`);
  for (const folder of FOLDERS) {
    mkdirSync(folder, { recursive: true });
    const files = [`${folder}/f`, `${folder}/g`];
    for (const file of files) writeFileSync(file, 'not a program\n');
    for (const path of [folder, ...files]) chmodSync(path, 0o777);
  }
}

/** One person's processes: one that rules name by pid, a child of it, and a stranger that runs another program. */
async function crewOf(user, { probe, enforcer }) {
  const sha256 = createHash('sha256').update(readFileSync(PROBE)).digest('hex');
  const [first, second] = ['/opt/probes/first', '/opt/probes/second'];
  const start = (path) =>
    probe('root', [...INSIDE, ...withCapabilities(user, [...CAPABILITY_NAMES, 'net_raw'], [path])]);
  // Lineages are recorded from the first rule that needs one, for those who have a table.
  const site = compileSite(new World(0, []).site);
  const early = compileRules([{ deny: ['read'], paths: ['/absent'], program: first, children: true }], {
    site,
    source: '',
  });
  const layers = { admin: early, granted: [], withoutToken: [], user: [] };
  enforcer.apply(idsOf(user).uid, { settings: site.settings, governed: false, ...layers }, 0);
  const [named, parent, stranger] = await Promise.all([first, first, second].map(start));
  enforcer.track(enforcer.identify(parent.pid), { confined: false });
  const child = await parent.call('fork');
  const descent = { ancestors: [parent.pid], startedBy: [{ path: first, sha256 }] };
  const members = [
    { probe: named, pid: named.pid, program: { path: first, sha256 } },
    { probe: parent, pid: child, ...descent, program: { path: second, sha256 } },
    { probe: stranger, pid: stranger.pid, program: { path: second, sha256 } },
  ];
  const subjects = [
    ...[first, second].flatMap((program) => [{ program }, { program, sha256 }]),
    { program: first, sha256: '0'.repeat(64) },
    ...[{}, { sha256 }, { sha256: '0'.repeat(64) }].map((pin) => ({ program: first, ...pin, children: true })),
    { pid: named.pid },
    { pid: named.pid, program: second },
    { pid: parent.pid },
    { pid: parent.pid, children: true },
  ];
  return { uid: idsOf(user).uid, members, subjects };
}

function impose(world, crew, governed, round, enforcer) {
  const site = compileSite(world.site);
  const minute = minuteOfWeek(new Date(), world.site.timezone);
  // Strict mode would otherwise refuse most sockets, and raw ones for want of their capability.
  const basics = [
    { allow: ['socket'], family: ['inet', 'inet6'] },
    { allow: ['capability'], names: ['net_raw'] },
  ];
  const written = {
    admin: [...world.rules(10, minute), ...(world.site.mode === 'strict' ? basics : [])],
    granted: governed ? [...world.rules(40, minute), ...(round % 8 === 0 ? world.crowd() : [])] : [],
    withoutToken: governed ? world.rules(20, minute) : [],
    user: world.rules(10, minute),
  };
  const layers = Object.entries(written).map(([source, rules]) => {
    const compiled = compileRules(rules, { site, source, home: HOME, ignoreLookUps: !governed, permit: { pid: true } });
    return [
      source,
      compiled.map((rule) => (rule.pid ? { ...rule, started: enforcer.identify(rule.pid).started } : rule)),
    ];
  });
  const person = {
    settings: site.settings,
    governed,
    ...Object.fromEntries(layers),
    ...(governed && { lookUps: world.lookUps() }),
  };
  const leased = !world.oneIn(4);
  enforcer.apply(crew.uid, person, leased ? 3_600_000 : 0);
  return { set: { ...person, token: leased ? person.granted : person.withoutToken }, minute, written };
}

/** The evaluator is told the names that led to an address. The kernel has only the address. */
function withNames(action, { lookUps = [], settings }) {
  if (action.event !== 'connect') return action;
  const { family, value } = judgedAddress(action.address, settings);
  const isSame = (judged) => judged.family === family && judged.value === value;
  return {
    ...action,
    names: lookUps.filter(({ address }) => isSame(judgedAddress(address, settings))).map(({ name }) => name),
  };
}

/** Runs the calls with every question refused, and then what was refused with every question answered yes. */
async function observe({ probe }, groups, compare) {
  const run = async (all, yes) => {
    heard.answer = (question) => question.answer(yes && question.blocking);
    const results = await probe.batch(all.flat().map(({ step }) => step));
    let next = 0;
    return all.map((group) => group.map(() => results[next++]).findIndex((result, at) => result === group[at].refusal));
  };
  const refusedAt = await run(groups, false);
  const refused = groups.filter((_, at) => refusedAt[at] >= 0);
  const refusedAgainAt = await run(refused, true);
  groups.forEach((group, index) => {
    const [stop, stopAgain] = [refusedAt[index], refusedAgainAt[refused.indexOf(group)]];
    for (const [at, check] of group.slice(0, stop < 0 ? undefined : stop + 1).entries()) {
      if (check.action) compare(check, at !== stop ? 'allow' : stopAgain === stop ? 'deny' : 'ask');
    }
  });
}

/** Root sends to the member's ports from many addresses. What is not allowed is dropped without a word. */
async function observeListening(world, { probe }, sender, compare) {
  heard.answer = (question) => question.answer(false);
  const [protocol, port] = [world.pick(['tcp', 'udp']), world.pick(PORTS)];
  const type = protocol === 'tcp' ? SOCK.stream : SOCK.dgram;
  const server = await probe.call(...socketCheck(AF.inet6, type, 0).step);
  if (server === 'EPERM') return;
  await probe.must(['setsockopt', server, 1, 2, ints(1), 4], ['bind', server, ...sockaddr('::', port)]);
  if (protocol === 'tcp') await probe.call('listen', server, 100);

  const sources = Array.from({ length: 16 }, () => world.address()).filter(
    (address) => !CANNOT_SEND.some((range) => contains(range, address)),
  );
  await sender.batch(
    sources
      .map(formatAddress)
      .flatMap((source, at) => [
        ['socket', familyOf(source), type | SOCK.nonblock, 0],
        ['bind', last, ...sockaddr(source, 0)],
        ['connect', last, ...sockaddr(familyOf(source) === AF.inet ? '10.0.0.1' : 'fd00::1', port)],
        ...(protocol === 'udp' ? [['write', last, Buffer.of(at), 1]] : []),
        ['dup2', last, 100 + at],
      ]),
  );
  // Loopback keeps order, so after two round trips of root's own, everything sent before them has been dealt with.
  await sender.batch([...tcp('127.0.0.1', 1), ...tcp('127.0.0.1', 1)]);
  const outputs = sources.map(() => new Output(Buffer.of(255)));
  const connected = await sender.batch(sources.map((_, at) => ['getpeername', 100 + at, Buffer.alloc(28), ints(28)]));
  if (protocol === 'udp') await probe.batch(outputs.map((output) => ['recvfrom', server, output, 1, MSG.dontwait]));
  await sender.must(['close_range', 3, 200]);
  await probe.must(['close', server]);
  sources.forEach((address, at) => {
    const arrived = protocol === 'tcp' ? connected[at] === 0 : outputs.some(({ bytes }) => bytes[0] === at);
    compare(
      { step: ['a packet'], action: { event: 'listen', address, port, protocol }, blocks: false },
      arrived ? 'allow' : 'deny',
    );
  });
}

/** A report may leave out rules that are as narrow as one that it names, but must name one that decided. */
function misattributed(report, set, { members }, minute) {
  const member = members.find(({ pid }) => pid === report.actor.pid);
  if (!member || report.action.event === 'listen') return false;
  const judge = (action) => decide(set, action, { ...member, minute });
  const { verdict, rules } = judge(withNames(report.action, set));
  const isIn = (list) => (named) => list.some(({ rule }) => rule === named.rule);
  // Where a file's path and its drive give the same verdict, the report tells of one of them.
  const { drive, ...byPath } = withNames(report.action, set);
  const reasons = [byPath, ...(drive ? [{ event: byPath.event, path: pathOfDrive(drive) }] : [])]
    .map(judge)
    .filter((reason) => reason.verdict === verdict);
  const isTold = ({ deciding }) => deciding.length === 0 || report.rules.some(isIn(deciding));
  return !report.rules.every(isIn(rules)) || !reasons.some(isTold);
}

t.test('the kernel and the reference evaluator agree', async (t) => {
  const stage = await scene(t);
  await prepare();
  ['first', 'second'].forEach((name) => installProbe(`/opt/probes/${name}`));
  const sender = await stage.probe('root', [...INSIDE, PROBE]);
  const crews = { governed: await crewOf('teller', stage), other: await crewOf('visitor', stage) };
  const seen = new Map();

  for (let round = 0; round < ROUNDS; round++) {
    const governed = round % 4 !== 3;
    const crew = governed ? crews.governed : crews.other;
    // A fresh exec forgets the answers of the round before.
    stage.enforcer.remove(crew.uid);
    for (const { probe, program } of crew.members) await probe.must(['become', program.path]);
    heard.reports.length = heard.questions.length = 0;
    const world = new World(SEED + round, crew.subjects);
    const { set, minute, written } = impose(world, crew, governed, round, stage.enforcer);

    const disagreements = [];
    for (const member of crew.members) {
      const compare = ({ step, action, blocks }, kernel) => {
        const { verdict, rules } = decide(set, withNames(action, set), { ...member, minute });
        seen.set(`${action.event} ${verdict}`, (seen.get(`${action.event} ${verdict}`) ?? 0) + 1);
        if (kernel === (verdict === 'ask' && !blocks ? 'deny' : verdict)) return;
        const standing = rules.map(
          ({ rule: { origin } }) =>
            `${origin.source}: ${JSON.stringify(written[origin.source][origin.index]).slice(0, 300)}`,
        );
        disagreements.push({
          call: step[0],
          action: describeAction(action),
          by: `${member.pid} ${member.program.path}`,
          verdict,
          kernel,
          standing,
        });
      };
      await observe(
        member,
        Array.from({ length: 100 }, () => randomCalls(world)),
        compare,
      );
      for (let ports = 0; ports < 2; ports++) await observeListening(world, member, sender, compare);
    }
    t.strictSame(disagreements.slice(0, 3), [], `seed ${SEED + round}`, {
      count: disagreements.length,
      site: JSON.stringify(world.site),
    });
    const told = [...heard.reports.slice(0, 60), ...heard.questions.slice(0, 20)];
    const wrong = told.filter((report) => misattributed(report, set, crew, minute));
    t.strictSame(
      wrong
        .slice(0, 2)
        .map(({ action, rules }) => [describeAction(action), ...rules.map(({ rule }) => JSON.stringify(rule.origin))]),
      [],
      `and ${told.length} reports name the right rules`,
    );
  }

  const total = [...seen.values()].reduce((sum, count) => sum + count);
  t.ok(total >= 10_000, `${total} verdicts were compared`);
  t.equal(seen.size, 21, 'each of the seven events had each of the three verdicts');
  t.comment(
    [...seen]
      .sort()
      .map((pair) => pair.join(' '))
      .join(', '),
  );
});
