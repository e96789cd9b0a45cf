import t from 'tap';
import { ScreenLock } from '../../../token/login/grants/screen-lock.js';

/** Each letter is what one look finds: an open desktop, or a locked one. A `!` is put in for each request to lock. */
function requestsAmong(looks: string) {
  let history = '';
  const left = [...looks];
  return new Promise((resolve) => {
    const logind = {
      lockSessions: async () => void (history += '!'),
      async seatSessions() {
        if (left.length === 0) return (lock.release(), clearInterval(alive), resolve(history), []);
        history += left[0];
        return [{ leader: 1, showsDesktop: left.shift() === 'o' }];
      },
    };
    const lock = new ScreenLock('teller', 1001, { logind, firstLookMs: 1, locksScreens: () => true }, () => {});
    const alive = setInterval(() => {}, 1000);
    lock.hold();
  });
}

t.test("a locker that is slow to start is not asked again, which would kill Plasma's", async (t) => {
  t.equal(await requestsAmong('oooLL'), '!oooLL');
});

t.test('a desktop that ignores the request is asked again and again', async (t) => {
  t.equal(await requestsAmong('oooooooo'), '!oooo!oo!oo!');
});

t.test('a desktop that was unlocked without the token is asked at once', async (t) => {
  t.equal(await requestsAmong('LoLLo'), '!Lo!LLo!');
});
