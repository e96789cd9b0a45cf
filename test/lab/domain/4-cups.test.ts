import t from 'tap';
import { auditMessages, sh, until } from '../../support/guest.js';
import { logIn, onWorkstation, runAs } from './workstation.js';

t.test(
  'CUPS knows a person under every spelling',
  onWorkstation(async (t) => {
    await sh('systemctl start cups');
    // pulsed restarts cupsd when it first finds it running.
    await until('the queue', () => sh('lpadmin -p floor -E -v file:/dev/null && echo made'));
    await logIn(t, 'alice', { ticket: false });
    await until('the queue to follow', async () => {
      const listing = await sh('lpstat -l -p floor');
      return /denied:[^]*bob/.test(listing) && !/alice/.test(listing);
    });
    const print = (user, name) => runAs(user, `echo page | setsid -w lp -d floor -U '${name}'`);
    for (const name of ['bob', 'Bob@BANK.EXAMPLE', 'BANK\\bob', 'bank.example\\BOB'])
      t.match(await print('bob', name), { status: 1, stderr: /Not allowed to print/ }, name);
    t.match(await print('alice', 'alice'), { status: 0 });
    t.ok(
      await until('the log', async () => (await auditMessages('deny', 'bob')).some((text) => /queue floor/.test(text))),
    );
    await sh('systemctl stop cups');
  }),
);
