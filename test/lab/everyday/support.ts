import { connect } from '../../../daemon/client/index.js';
import { hosts, runAs, until } from '../../support/guest.js';

let lastMarker = 40_000;

/** Runs a command, and gives its result with the targets that it was denied and what `why` then says. */
export async function observed(user, command) {
  const client = await connect({ name: 'everyday', reconnect: false });
  try {
    const events = [];
    await client.onEvent((event) => events.push(event), { user, kinds: ['deny'] });
    const result = await runAs(user, command);
    const why = await client.call('why', { user });
    // Events arrive in order, so once this one has come, all of the command's have.
    const port = ++lastMarker;
    await runAs(user, ['bash', '-c', `: >/dev/tcp/${hosts.internet}/${port}`]);
    const marker = await until('the marker', () => events.find(({ attempt }) => attempt.port === port));
    const denied = [...new Set(events.slice(0, events.indexOf(marker)).map(({ target }) => target))];
    return { ...result, denied, why: why && `${why.reason} ${why.remedy}` };
  } finally {
    client.close();
  }
}

export async function isQuiet(t, user, command, stdout = /^/) {
  const outcome = await observed(user, command);
  t.match(outcome, { status: 0, stdout }, `${command} works`);
  t.strictSame(outcome.denied, [], 'with no denial');
}

export async function isDeniedOnce(t, user, command, target, why) {
  const outcome = await observed(user, command);
  t.not(outcome.status, 0, `${command} fails`);
  t.strictSame(outcome.denied, [target], 'with one denial');
  t.match(outcome.why, why, 'which why explains');
}
