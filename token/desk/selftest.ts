/** Trying on a token each thing that PULSE relies on, while leaving its keys and policy as they are. */
import { randomBytes } from 'node:crypto';
import { messageOf } from '../../common/index.js';
import { loginChallenge, type PublicKey, toPublicKey, verifySignature } from '../../policy-schema/index.js';
import {
  type Application,
  type EnrolmentCheck,
  hasCode,
  type KeyRequest,
  type Token,
  type TokenInfo,
  type Verification,
} from '../device/index.js';
import type { EnrolledToken, OpenToken } from './attached.js';
import { checkAttestation } from './attestation.js';
import { DeskError, withManagementHint } from './errors.js';
import { HeldToken } from './held-token.js';
import { findMaker, listedMakers, oneLine, readChainFromToken } from './makers.js';
import { askPin, askPins, setFirstPin, withFactoryHint } from './pins.js';
import { enrolFinger, undo } from './provisional.js';
import type { DeskSession } from './session.js';
import { atSensor } from './ui.js';

export interface Finding {
  readonly check: string;
  /** A token with a `warning` can serve, though not at every site or for every feature. */
  readonly status: 'ok' | 'warning' | 'failed' | 'skipped';
  readonly detail: string;
}

/** It names no holder, serial number, key or PIN. */
export interface SelfTestReport {
  readonly token: string;
  readonly canServe: boolean;
  readonly findings: readonly Finding[];
}

type Verdict = [status: Finding['status'], detail: string];

/** Room for a wallet with a small policy. */
const ROOM_NEEDED = 600;
const HOLDER = 'self-test';

export async function selfTest(
  session: DeskSession,
  { device, application }: { device?: string; application?: Application } = {},
): Promise<SelfTestReport> {
  const [only, ...others] = await session.tokens.list(device);
  if (only?.problem && !only.token && others.length === 0 && device === undefined) {
    const findings = [{ check: 'application', status: 'failed', detail: only.problem.message } as const];
    return { token: only.device.name, canServe: false, findings };
  }
  const found = await session.tokens.only(device);
  const test = new SelfTest(session, found.token);
  await test.run(found, application);
  const { findings } = test;
  return { token: found.device.name, canServe: findings.every(({ status }) => status !== 'failed'), findings };
}

class SelfTest {
  readonly findings: Finding[] = [];

  constructor(
    private readonly session: DeskSession,
    private readonly token: Token,
  ) {}

  async run(found: OpenToken, application?: Application): Promise<void> {
    const { signal } = this.session.ui;
    const info = await this.attempt('application', () => this.token.info({ signal, application }), describeApplication);
    if (!info) return;
    const { capacity } = info.room;
    if (capacity < ROOM_NEEDED) this.add('room', ['failed', `${capacity} bytes are too few for a policy`]);
    else this.add('room', ['ok', `${info.hasKey || info.application === 'fido2' ? '' : 'up to '}${capacity} bytes`]);
    this.add('sensor', describeSensor(info, this.session.desk.anyTrust()?.site.tokens?.['pin-only']));
    if (found.wallet && info.hasKey) await this.tryOwnKey(found as EnrolledToken, info);
    else if (found.wallet) this.add('key', ['failed', 'its key is in the other application; leave out --application']);
    else if (found.problem) this.add('read', ['failed', found.problem.message]);
    else await this.tryNewKey(info);
  }

  private async tryOwnKey(found: EnrolledToken, info: TokenInfo): Promise<void> {
    this.add('read', ['ok', 'its wallet opens with no finger or PIN']);
    const pin = info.sensor ? undefined : await askPin(this.session.ui);
    if (!(await this.trySigning(found.wallet.key, { pin }))) return;
    const writeBack = (): Promise<Verdict> =>
      new HeldToken(this.session, found, 'pin', pin).write().then(
        () => ['ok', 'the same wallet was written and read back'],
        (error: unknown) => {
          const lacksSecret = error instanceof DeskError && ['management-key', 'no-secret'].includes(error.code);
          if (!lacksSecret || this.session.managementKey) throw error;
          return ['warning', 'not tried, since it needs the PIN or --management-key-file'];
        },
      );
    await this.attempt('write', writeBack, (verdict) => verdict);
  }

  private async tryNewKey(info: TokenInfo): Promise<void> {
    const { ui, managementKey } = this.session;
    const wantsFinger = info.sensor?.canEnrol === true && !info.sensor.enrolled;
    const pin = await this.obtainPin(info, wantsFinger);
    if (pin === undefined) return;
    const wait = atSensor(ui, HOLDER, 'to make a test key');
    const request: KeyRequest = { ...wait, application: info.application, pin, managementKey, label: HOLDER };
    const check = (): Promise<EnrolmentCheck> =>
      this.token
        .checkEnrolment({ ...request, size: ROOM_NEEDED, wantsCertificates: true })
        .catch((error: unknown) => withFactoryHint(error, info))
        .catch(withManagementHint);
    const checked = await this.attempt('enrolment', check, 'it takes the PIN, allows writes, and has room for a key');
    if (!checked) return;
    this.add('maker', this.describeMaker(checked.certificates ?? []));
    if (!checked.keepsOldKey || !checked.canDelete) {
      return this.add('signature', ['skipped', 'a test key could not be deleted from this token; enrolling tries it']);
    }

    const fingers: Uint8Array[] = [];
    try {
      if (wantsFinger) {
        const enrol = (): Promise<Uint8Array> =>
          enrolFinger(ui, this.token, HOLDER, pin, 'to enrol a finger for this test');
        const id = await this.attempt('finger', enrol, 'a finger was enrolled');
        if (id) fingers.push(id);
      }
      const key = await this.attempt('key', () => this.makeKey(request), 'a P-256 key was made');
      if (key) await this.trySigning(key, info.sensor?.enrolled || fingers.length > 0 ? {} : { pin });
      // A card's storage was tried by the check.
      if (key && info.application === 'fido2') {
        const write = (): Promise<void> => this.token.write(randomBytes(ROOM_NEEDED), { ...wait, pin });
        await this.attempt('write', write, 'test data was written, and read back with no finger or PIN');
      }
    } finally {
      const isClean = await undo(ui, this.token, request, fingers);
      this.add(
        'clean-up',
        isClean ? ['ok', 'nothing of the test remains'] : ['failed', 'a test key or finger remains'],
      );
    }
  }

  /** PIV works with its factory PIN, so only FIDO2 ever has one set. */
  private async obtainPin(info: TokenInfo, wantsFinger: boolean): Promise<string | undefined> {
    const { ui } = this.session;
    const pins = await askPins(ui, info);
    if (info.pin.set || (pins.pin !== undefined && !wantsFinger)) return pins.pin;
    const set = async (): Promise<string> => {
      if (await ui.confirm('The test needs a PIN, and this token has none. The PIN that you give will stay set.')) {
        return setFirstPin(ui, this.token, info, pins);
      }
      throw new DeskError('not-confirmed', 'no PIN was set, so nothing more could be tried');
    };
    return this.attempt('PIN', set, 'it was set, and stays set');
  }

  private async makeKey(request: KeyRequest): Promise<PublicKey> {
    const { publicKey, attestation } = await this.token.createKey({ ...request, provisional: true });
    const [key, makers] = [toPublicKey(publicKey), listedMakers(this.session.desk.anyTrust()?.site)];
    const isTrusted = this.findings.some(({ check, status }) => check === 'maker' && status === 'ok');
    if (makers && isTrusted) await checkAttestation(attestation, key, makers);
    return key;
  }

  private async trySigning(key: PublicKey, how: Verification): Promise<boolean> {
    const sign = async (): Promise<{ secret?: Uint8Array }> => {
      const challenge = loginChallenge(HOLDER);
      const wait = atSensor(this.session.ui, HOLDER, 'to sign');
      const signed = await this.token.sign(challenge, { ...wait, ...how, secretSalt: randomBytes(32) });
      verifySignature(key, challenge, signed);
      return signed;
    };
    const signed = await this.attempt('signature', sign, `it signs a login by ${how.pin ? 'PIN' : 'finger'}`);
    if (!signed) return false;
    this.add(
      'secret',
      signed.secret ? ['ok', 'the same touch gives a secret'] : ['warning', 'it signs, but gives no secret'],
    );
    return true;
  }

  private describeMaker(certificates: readonly Uint8Array[]): Verdict {
    const makers = listedMakers(this.session.desk.anyTrust()?.site);
    try {
      const chain = readChainFromToken(certificates);
      const top = chain.at(-1);
      if (!top) return ['warning', 'it gives no attestation, so only a site that lists no makers can enrol it'];
      if (!makers) return ['ok', `it is attested under ${oneLine(top.issuer)}; no site here lists makers`];
      return ['ok', `it is attested by ${findMaker(chain, makers).maker}`];
    } catch (error) {
      return ['warning', messageOf(error)];
    }
  }

  /** Records how `work` went, and returns its result if it has one. */
  private async attempt<T>(
    check: string,
    work: () => Promise<T>,
    describe: string | ((result: T) => Verdict),
  ): Promise<T | undefined> {
    try {
      const result = await work();
      this.add(check, typeof describe === 'string' ? ['ok', describe] : describe(result));
      return result;
    } catch (error) {
      if (hasCode(error, 'cancelled')) throw error;
      this.add(check, ['failed', withHint(error)]);
      return undefined;
    }
  }

  private add(check: string, [status, detail]: Verdict): void {
    this.findings.push({ check, status, detail });
  }
}

const withHint = (error: unknown): string =>
  error instanceof DeskError && error.hint ? `${error.message}. ${error.hint}` : messageOf(error);

function describeApplication({ application, transport, hasKey }: TokenInfo): Verdict {
  return [
    'ok',
    `${application.toUpperCase()} over ${transport.toUpperCase()}, ${hasKey ? 'with a' : 'with no'} PULSE key`,
  ];
}

function describeSensor({ sensor }: TokenInfo, siteAllowsPin: boolean | undefined): Verdict {
  if (!sensor)
    return [siteAllowsPin ? 'ok' : 'warning', 'it has none, so it serves only at a site with pin-only: true'];
  if (sensor.triesLeft === 0) return ['failed', 'it is locked; run `pulse-token unblock`'];
  if (sensor.enrolled) return ['ok', 'a finger is enrolled'];
  return sensor.canEnrol
    ? ['ok', 'no finger is enrolled yet']
    : ['warning', "enrol a finger with its maker's tool first"];
}
