// What a person sees when something else has their card. Slower cases are in ../tokens/at-login.test.ts.
import t from 'tap';
import { plug, unplug } from '../../support/guest.js';
import { otherProgram, refusingPcscd, startPcscd, stopPcscd } from './pcscd.js';
import { admits, hurry, refuses } from './support.js';

t.test('a card that is unavailable', async (t) => {
  await Promise.all([hurry(), startPcscd()]);
  await plug('contractor');
  t.teardown(async () => (await unplug('contractor'), await startPcscd()));

  t.test('is in use while another program has it to itself, and can be shared', async (t) => {
    const hog = await otherProgram(t, 'exclusive');
    await refuses(t, 'contractor', /^The token is in use by another program or login\. Close that and try again\.$/m);
    await hog.leave();
    await otherProgram(t, 'shared');
    await admits(t, 'contractor');
  });

  t.test('is reported as denied while pcscd refuses, and reached directly once pcscd has gone', async (t) => {
    await stopPcscd();
    const refusing = await refusingPcscd();
    await refuses(t, 'contractor', /^Access to the token was denied \(pcscd's polkit rules refuse PULSE\)\.$/m);
    refusing.close();
    await admits(t, 'contractor');
  });
});
