import { printable } from '../../common/index.js';

export interface Finding {
  readonly check: string;
  /** After a warning PULSE still enforces, and people can still log in. */
  readonly status: 'ok' | 'warning' | 'failed';
  readonly detail: string;
  readonly fix?: string;
}

export type Verdict = Omit<Finding, 'check'>;

export const ok = (detail: string): Verdict => ({ status: 'ok', detail });
export const warning = (detail: string, fix: string): Verdict => ({ status: 'warning', detail, fix });
export const failed = (detail: string, fix: string): Verdict => ({ status: 'failed', detail, fix });

export function findings(verdicts: Record<string, Verdict>): Finding[] {
  return Object.entries(verdicts).map(([check, verdict]) => ({ check, ...verdict }));
}

export function formatFindings(all: readonly Finding[]): string {
  return all
    .flatMap(({ check, status, detail, fix }) => [
      `${status.padEnd(8)} ${check.padEnd(12)} ${detail}`,
      ...(fix ? [`${''.padEnd(21)} Fix: ${fix}`] : []),
    ])
    .map((line) => `${printable(line)}\n`)
    .join('');
}
