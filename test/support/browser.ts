// The officer's page in Debian's Chromium.
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import axe from 'axe-core';
import { chromium } from 'playwright-core';
import { checkout } from '../machine/host.js';
import { soon } from './page-rig.js';
import { pin } from './token-rig.js';

export interface Hands {
  /** Touches the token with this serial number if its sensor is waiting, and says whether it was. */
  touch(serial: string): Promise<boolean> | boolean;
}

const FLAGS = [
  '--no-proxy-server',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
  // Two thirds of the work of starting goes into a toolbar that nobody sees, and into spare processes.
  '--disable-features=InitialWebUI,WebUIOmniboxPopup,WebUIOmniboxAimPopup,WebUIReloadButton,PreloadTopChromeWebUI,SpareRendererForSitePerProcess',
  '--no-zygote',
  '--disable-gpu',
  '--disable-software-rasterizer',
];

const screens = process.env.LAB_KERNEL ? '/lab/out' : join(checkout, 'build/screens');

/** The test fails if the page logs an error, breaks its content security policy, or asks anything of another host. */
export async function openBrowser(
  t,
  link: string,
  hands: Hands,
  { seconds = 30, viewport = { width: 1360, height: 900 } } = {},
) {
  const browser = await chromium.launch({ executablePath: '/usr/bin/chromium', args: FLAGS, timeout: seconds * 4000 });
  const context = await browser.newContext({ viewport, reducedMotion: 'reduce' });
  context.setDefaultTimeout(seconds * 1000);
  const page = await context.newPage();
  const faults = [];
  page.on('pageerror', (error) => faults.push(`${error.stack}`));
  page.on(
    'console',
    (message) =>
      message.type() === 'error' && !/Failed to load resource/.test(message.text()) && faults.push(message.text()),
  );
  page.on(
    'request',
    (request) => /^(file:|blob:|http:\/\/127\.0\.0\.1:)/.test(request.url()) || faults.push(request.url()),
  );
  mkdirSync(screens, { recursive: true });
  t.teardown(async () => {
    if (!t.passing())
      await page.screenshot({ path: join(screens, 'test-failure.png'), fullPage: true }).catch(() => {});
    await browser.close();
  });
  await page.goto(link);

  const main = page.getByRole('main');
  const control = (name: string | RegExp, within = page) =>
    within.getByRole('button', { name, exact: true }).or(within.getByRole('link', { name, exact: true }));
  const driver = {
    page,
    main,
    faults,
    control,
    press: (name: string | RegExp, within = main) => control(name, within).click(),
    go: (name: string) => page.getByRole('navigation').getByRole('link', { name }).click(),
    field: (label: string, within = main) => within.getByLabel(label, { exact: true }),
    sees: (text: string | RegExp, within = main) =>
      within
        .getByText(text)
        .filter({ visible: true })
        .first()
        .waitFor()
        .then(() => true),
    card: (holder: string) => main.getByRole('region', { name: new RegExp(`^${holder},`) }),

    /** A new token may want a touch first, to show its maker. */
    async typePin(secret = pin, isNew = true) {
      await page.locator('#secret, .touch').waitFor();
      if (await page.locator('.touch').count()) await driver.touches();
      const input = await page.locator('#secret').elementHandle();
      await input.fill(secret);
      if (isNew) await page.locator('#secret-again').fill(secret);
      await page.keyboard.press('Enter');
      await input.waitForElementState('hidden');
    },

    /** Touches whichever token the page names, until it asks for something else or `enough` says so. Returns what it asked. */
    async touches(enough = (asked: string[]) => void asked) {
      const asked = [];
      let last = '';
      await soon(
        'the touches to end',
        async () => {
          const [prompt, isOver] = await page.evaluate(() => [
            document.querySelector('.touch')?.textContent,
            !document.querySelector('.touch, .working'),
          ]);
          const serial = /no\. (\d+)/.exec(prompt ?? '')?.[1];
          if (serial && prompt !== last) {
            if (await enough(asked, prompt)) return true;
            if (await hands.touch(serial)) asked.push((last = prompt));
          }
          return isOver && asked.length > 0;
        },
        seconds * 4,
      );
      return asked;
    },

    async upload(button: string, name: string, content: string | Buffer) {
      const [chooser] = await Promise.all([page.waitForEvent('filechooser'), driver.press(button)]);
      await chooser.setFiles({ name, mimeType: 'application/octet-stream', buffer: Buffer.from(content) });
    },

    async download(button: string | RegExp) {
      const [file] = await Promise.all([page.waitForEvent('download'), driver.press(button)]);
      return readFileSync(await file.path());
    },

    /** Checks the view against WCAG 2.2 and axe's own good practice, and outside the lab leaves a screenshot of it. */
    async inspect(t, name: string) {
      if (!(await page.evaluate(() => 'axe' in window))) await page.evaluate(axe.source);
      const violations = await page.evaluate(async () => {
        scrollTo(0, 0);
        const results = await window.axe.run({
          resultTypes: ['violations'],
          preload: false,
          rules: { 'target-size': { enabled: true } },
        });
        return results.violations.map(({ id, nodes }) => `${id}: ${nodes[0].html} ${nodes[0].failureSummary}`);
      });
      if (!process.env.LAB_KERNEL) await page.screenshot({ path: join(screens, `${name}.png`) });
      t.same([violations, faults.splice(0)], [[], []], `${name} is accessible, and runs without an error`);
    },
  };
  return driver;
}

/** Hands for the tokens of a `servePage`. */
export const handsOn = (practice): Hands => ({
  touch(serial) {
    const sim = practice.waiting();
    if (`${sim?.state.serial}` !== serial) return false;
    practice.touch(sim);
    return true;
  },
});
