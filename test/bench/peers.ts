// The same work with nothing loaded, and under each of PULSE's peers in turn. Each must first refuse something.
import { equal, match } from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { curl, hosts, runAs, sh, start, until } from '../support/guest.js';
import { costs, operations, progress } from './meter.js';
import { profile, profiled } from './profile.js';
import { chosen, wanted, withCalls, workload } from './workload.js';

const nftRules = `table inet bench {
  set allowed { type ipv4_addr; flags interval; elements = { 10.20.0.0/16, 127.0.0.0/8 } }
  chain output {
    type filter hook output priority 0;
    meta skuid teller ip daddr @allowed accept
    meta skuid teller reject
  }
}`;

const appArmorProfile = 'profile bench flags=(attach_disconnected) { file, network, signal, deny /srv/hr/** rw, }';

const floored = operations.filter((name) => /^(connect|sendto|open)/.test(name));

/** Links are released some time after their last reference. */
export const noHooks = () =>
  until('the hooks to detach', async () => !/^\d+: lsm /m.test(await sh(['bpftool', 'prog', 'show'])));

async function nftables() {
  await sh(['nft', '-f', '-'], { input: nftRules });
  equal((await runAs('teller', curl(hosts.internet))).status, 7);
  const found = await workload(operations.filter((name) => /^(connect|sendto|bulk)/.test(name)));
  await sh(['nft', 'delete', 'table', 'inet', 'bench']);
  return found;
}

async function appArmor() {
  const wrapper = ['aa-exec', '--profile', 'bench', '--'];
  await sh(['apparmor_parser', '--replace'], { input: appArmorProfile });
  equal((await runAs('teller', [...wrapper, 'cat', '/srv/hr/staff.txt'])).status, 1);
  const found = await workload(undefined, wrapper);
  await sh(['apparmor_parser', '--remove'], { input: appArmorProfile });
  return found;
}

async function hooked(object: string, hook: string, names: string[]) {
  const attacher = start(['/lab/src/build/bench/attach', `/lab/src/build/bench/${object}.bpf`]);
  await attacher.expect(/ready/);
  match(await sh(['bpftool', 'prog', 'show']), new RegExp(`lsm +name ${hook}`));
  const found = await workload(names);
  attacher.child.stdin.end();
  await noHooks();
  return found;
}

/** Debian's package with its default settings and no user interface, so that it asks nobody. */
export async function openSnitch() {
  const unpacked = '/lab/job/opensnitch';
  if (!existsSync(unpacked)) return undefined;
  progress('OpenSnitch');
  await sh(`cp -r ${unpacked}/etc/opensnitchd /etc/ && mkdir -p /etc/opensnitchd/rules`);
  const daemon = start([`${unpacked}/usr/bin/opensnitchd`, '-rules-path', '/etc/opensnitchd/rules'], {
    env: { LD_LIBRARY_PATH: `${unpacked}/usr/lib/x86_64-linux-gnu` },
  });
  const queued = () => Number(readFileSync('/proc/net/netfilter/nfnetlink_queue', 'utf8').trim().split(/\s+/)[7]);
  await until(
    'OpenSnitch to intercept',
    async () => (await costs('teller', ['connect'], { count: 1, runs: 1 })) && queued() > 0,
  );
  const found = await costs('teller', ['connect'], { count: 101, runs: 1 });
  daemon.child.kill();
  await daemon.result;
  return found;
}

export async function peers() {
  progress('nothing loaded, then the peers');
  await noHooks();
  // Questions and many users are also compared with a bare connection.
  const bare = { ...(!withCalls && (await costs('teller', ['connect', 'connect-many']))), ...(await workload()) };
  if (chosen().length === 0) return { bare };
  const everyProfiled = chosen([...new Set(Object.values(profiled).flat())]);
  return {
    bare,
    apparmor: await appArmor(),
    empty: await hooked('empty', 'file_permission', ['dd', 'read', 'read-resource', 'write']),
    ...(withCalls && { floor: await hooked('floor', 'file_open', floored), nftables: await nftables() }),
    ...(wanted('profile') && { bareProfile: await profile('teller', bare, everyProfiled) }),
  };
}
