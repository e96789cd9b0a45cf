import { writeFileSync } from 'node:fs';
import t from 'tap';
import { sh } from '../../support/guest.js';
import { onWorkstation } from './workstation.js';

t.test(
  'a token login holds for its own account under another spelling, and for no other',
  onWorkstation(async (t) => {
    writeFileSync(
      '/etc/pam.d/test',
      '@include common-auth\naccount requisite pam_pulse.so\naccount required pam_permit.so\n',
    );
    const steps = ['tty=tty1', 'authenticate', 'user=alice', 'account', 'user=bob', 'account'];
    const renamed = await sh(['/lab/src/build/unit/pam/driver', '/etc/pam.d', 'BANK\\alice', ...steps]);
    const verdicts = renamed.match(/^account: .*/gm);
    t.strictSame(
      verdicts,
      ['account: Success', 'account: Permission denied'],
      "a greeter may take the account's own name",
    );
  }),
);
