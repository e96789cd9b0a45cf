import t from 'tap';
import { run } from '../../support/process.js';

const common = new URL('../../../common/index.js', import.meta.url).href;

/**
 * Whether a process collects a dropped object, at rest and then after its heap has grown. The script calls the timer's
 * callback itself, because waiting for real timers would grow so small a heap by more than is tolerated.
 */
async function collected(setUp: string) {
  const script = `
    import { setImmediate as nextTurn } from 'node:timers/promises';
    import { collectGarbageEarly } from '${common}';
    let check = () => {};
    globalThis.setInterval = (callback) => ((check = callback), { unref() {} });
    async function dropping(growth) {
      const dropped = new WeakRef({});
      await nextTurn();
      globalThis.kept = new Array(growth).fill(0);
      // Enough short-lived objects to move what is kept out of the young generation.
      for (let n = 0; growth && n < 4e5; n++) globalThis.brief = [n];
      check();
      return dropped.deref() === undefined;
    }
    ${setUp}
    await dropping(0);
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
  t.same(await collected('collectGarbageEarly();'), [false, true, 'undefined']);
  t.same(await collected(''), [false, false, 'undefined'], 'V8 alone would keep it');
});
