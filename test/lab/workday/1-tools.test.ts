// Command-line work under the example bank's policies. Each allowed task is quiet, and its twin is denied once.
import { readFileSync } from 'node:fs';
import t from 'tap';
import { isDeniedOnce, isQuiet } from '../../support/denials.js';
import { atWork, IN_A_RESOURCE, roles, WEB_PORT } from './office.js';

const POOL = `import multiprocessing, shutil, sys
print(multiprocessing.Pool(2).apply(shutil.copyfile, sys.argv[1:]))`;

/** Each takes a host, and has the port that it uses and what it prints. */
const NETWORK_TASKS = [
  [
    (host) => `git clone -q http://${host}:${WEB_PORT}/work/.git by-http && cat by-http/memo.txt && rm -rf by-http`,
    WEB_PORT,
  ],
  [(host) => `git clone -q ${host}:/srv/www/work by-ssh && cat by-ssh/memo.txt && rm -rf by-ssh`, 22],
  [(host) => `rsync ${host}:/srv/www/memo.txt synced.txt && cat synced.txt`, 22],
  [
    (host) => `/usr/bin/node -e 'fetch("http://${host}:${WEB_PORT}/memo.txt").then((r) => r.text()).then(console.log)'`,
    WEB_PORT,
  ],
] as const;

/** Each copies a text file. */
const FILE_TASKS = [
  (from, to) => `vim -es -u DEFAULTS -c 'w ${to}' -c q ${from}`,
  (from, to) => `tar -cf ${to} ${from}`,
  (from, to) => `python3 -c '${POOL}' ${from} ${to}`,
  (from, to) => `gio copy ${from} ${to}`,
];

for (const [user, role] of roles) {
  t.test(`the ${user}'s tools`, { timeout: 900_000 }, async (t) => {
    await atWork(t, user);
    for (const [task, port] of NETWORK_TASKS) {
      await isQuiet(t, user, `cd && ${task(role.host)}`, 'A memo');
      await isDeniedOnce(
        t,
        user,
        `cd && ${task(role.forbiddenHost)}`,
        `${role.forbiddenHost}:${port}/tcp`,
        role.hostReason,
      );
    }
    for (const [number, task] of FILE_TASKS.entries()) {
      const [memo, copy] = [`${role.readable}/memo.txt`, `${role.writable}/copy-${number}`];
      await isQuiet(t, user, `cd && ${task(memo, copy)}`);
      t.match(readFileSync(copy, 'latin1'), 'A memo');
      const twin = `${role.unwritable}/copy-${number}`;
      await isDeniedOnce(t, user, `cd && ${task(memo, twin)}`, twin, IN_A_RESOURCE);
    }
  });
}
