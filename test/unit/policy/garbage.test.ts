import t from 'tap';
import { run } from '../../support/process.js';

const support = new URL('../../../policy-schema/support/index.js', import.meta.url).href;

/** Whether a process lets go of a dropped object, at rest and then after its heap has grown. */
async function collected(setUp: string) {
  const script = `
    import { setTimeout as sleep } from 'node:timers/promises';
    import { collectGarbageEarly } from '${support}';
    const looks = async () => { for (let n = 0; n < 20; n++) await sleep(2); };
    async function dropping(growth) {
      const dropped = new WeakRef({});
      await looks();
      globalThis.kept = new Array(growth).fill(0);
      // Enough short-lived objects to move what is kept out of the young generation.
      for (let n = 0; growth && n < 4e5; n++) globalThis.brief = [n];
      await looks();
      return dropped.deref() === undefined;
    }
    ${setUp}
    await looks();
    console.log(JSON.stringify([await dropping(0), await dropping(100_000), typeof gc]));`;
  const { stdout, stderr } = await run([
    process.execPath,
    '--max-semi-space-size=1',
    '--input-type=module',
    '-e',
    script,
  ]);
  return stderr || JSON.parse(stdout);
}

t.test('a service collects its garbage once its heap has grown a little, and not at rest', async (t) => {
  t.same(await collected('collectGarbageEarly(1);'), [false, true, 'undefined']);
  t.same(await collected(''), [false, false, 'undefined'], 'V8 alone would keep it');
});
