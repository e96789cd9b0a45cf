import { mkdtempSync } from 'node:fs';
import t from 'tap';
import { testPage } from '../../support/docs.js';

t.test('docs/simulator.md', (t) => testPage(t, 'docs/simulator.md', { cwd: mkdtempSync('/tmp/simulator-') }));
