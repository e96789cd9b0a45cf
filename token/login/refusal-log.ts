/** Logs refused logins. A lock screen that is left trying by itself gets a few entries, and then only a count. */
import { counted } from '../../common/index.js';
import type { AuditReporter } from './audit.js';

const IN_FULL = 3;
const PERIOD_MS = 5 * 60_000;

export interface RefusedLogin {
  /** Absent if no account was found. */
  readonly user?: string;
  readonly callerUid: number;
  readonly code: string;
  readonly message: string;
}

interface Series {
  count: number;
  last: RefusedLogin;
  readonly timer: NodeJS.Timeout;
}

export class RefusalLog {
  /** By user, caller and code. A caller cannot invent any of them, so there are few. */
  readonly #series = new Map<string, Series>();

  constructor(private readonly audit: Pick<AuditReporter, 'report'>) {}

  report(refused: RefusedLogin): void {
    const { user, callerUid, code, message } = refused;
    const key = JSON.stringify([user, callerUid, code]);
    const series = this.#series.get(key) ?? {
      count: 0,
      last: refused,
      timer: setTimeout(() => this.#end(key), PERIOD_MS).unref(),
    };
    this.#series.set(key, series);
    series.last = refused;
    if (++series.count <= IN_FULL) this.audit.report({ kind: 'login-refused', user, message });
  }

  /** Logs the counts for a user, so that they stand before that user's login. Their next refusal is logged in full. */
  flushUser(user: string): void {
    for (const [key, { last }] of this.#series) if (last.user === user) this.#end(key);
  }

  flush(): void {
    for (const key of this.#series.keys()) this.#end(key);
  }

  #end(key: string): void {
    const series = this.#series.get(key);
    if (!series) return;
    this.#series.delete(key);
    clearTimeout(series.timer);
    if (series.count <= IN_FULL) return;
    const { user, message } = series.last;
    const repeats = counted(series.count - IN_FULL, 'more time');
    this.audit.report({ kind: 'login-refused', user, message: `${repeats}, most recently: ${message}` });
  }
}
