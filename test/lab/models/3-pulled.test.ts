// No USB is needed here. It is in this suite because it is too slow for the unit tests.
import t from 'tap';
import { models } from '../../../firmware-sim/index.js';
import { pulledAtEveryChange } from '../../support/token-models.js';

const [piv, fido2] = ['--application piv', '--application fido2'];

for (const model of Object.keys(models)) t.test(model, (t) => pulledAtEveryChange(t, { model }));
t.test('from FIDO2 to PIV', (t) => pulledAtEveryChange(t, { model: 'yubikey-5.7' }, [fido2, piv]));
t.test('from PIV to FIDO2', (t) => pulledAtEveryChange(t, { model: 'yubikey-bio-multi' }, [piv, fido2]));
t.test('forced credProtect', (t) => pulledAtEveryChange(t, { model: 'yubikey-bio', traits: { minProtection: 3 } }));
