// What a command is denied, as pulsed logs it.
import { connect } from '../../daemon/client/index.js';
import { runAs, until } from './guest.js';

const NOBODYS_HOST = '192.168.0.1';
let lastMarker = 40_000;

/**
 * Runs a command, and gives its result with the targets that it was denied and what `why` then says. A function may
 * stand for the command, and is given the list to which denials are added.
 */
export async function observed(user, command) {
  const client = await connect({ name: 'everyday', reconnect: false });
  try {
    const events = [];
    await client.onEvent((event) => events.push(event), { user, kinds: ['deny'] });
    const result = await (typeof command === 'function' ? command(events) : runAs(user, command, { seconds: 600 }));
    const why = await client.call('why', { user });
    // Events arrive in order, so once this one has come, all of the command's have.
    const port = ++lastMarker;
    await runAs(user, ['bash', '-c', `: >/dev/tcp/${NOBODYS_HOST}/${port}`]);
    const marker = await until('the marker', () => events.find(({ attempt }) => attempt.port === port));
    const denied = [...new Set(events.slice(0, events.indexOf(marker)).map(({ target }) => target))];
    return { ...result, denied, why: why && `${why.reason} ${why.remedy}` };
  } finally {
    client.close();
  }
}

/** Names a function that stands for a command. */
export const named = (name, task) => Object.defineProperty(task, 'name', { value: name });

const nameOf = (command) => (typeof command === 'function' ? command.name : command);

export async function isQuiet(t, user, command, stdout = /^/) {
  const outcome = await observed(user, command);
  t.match(outcome, { status: 0, stdout }, `${nameOf(command)} works`, { stderr: outcome.stderr });
  t.strictSame(outcome.denied, [], 'with no denial', { why: outcome.why });
}

/** `failure` matches the result, for a program that exits 0 whatever happens. */
export async function isDeniedOnce(t, user, command, target, why, failure = undefined) {
  const outcome = await observed(user, command);
  const title = `${nameOf(command)} fails`;
  if (failure) t.match(outcome, failure, title);
  else t.not(outcome.status, 0, title);
  const denied = outcome.denied.map((each) => (target instanceof RegExp && target.test(each) ? target : each));
  t.strictSame(denied, [target], 'with one denial', { stderr: outcome.stderr });
  t.match(outcome.why, why, 'which why explains');
}
