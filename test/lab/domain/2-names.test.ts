import t from 'tap';
import { auditMessages, login, run } from '../../support/guest.js';
import { CURL, INTERNET, onWorkstation } from './workstation.js';

t.test(
  'three spellings are one person, governed through a group within a group',
  onWorkstation(async (t) => {
    const before = (await auditMessages('login', 'alice')).length;
    for (const spelling of ['Alice@BANK.EXAMPLE', 'BANK\\alice']) {
      const outcome = await login(spelling, `id -un; ${CURL}; ${INTERNET}`);
      t.match(
        outcome,
        { status: 7, stdout: /^alice\nHello from the intranet\n$/, stderr: /Touch the sensor/ },
        spelling,
      );
    }
    const logins = (await auditMessages('login', 'BANK\\ALICE')).slice(before);
    t.match(logins, { length: 2, 0: /^alice logged in/, 1: /^alice logged in/ });
    t.match(await run('getent passwd mail.bob@bank.example'), { status: 2 }, 'an email address is no name');
  }),
);
