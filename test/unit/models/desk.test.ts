import t from 'tap';
import { deskSuite } from '../../support/desk-suite.js';
import { variants } from '../../support/token-models.js';

for (const variant of variants) t.test(variant.name, async (t) => deskSuite(t, variant));
