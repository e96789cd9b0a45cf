import { printable } from '../../common/index.js';

export interface Finding {
  readonly check: string;
  /** After a warning PULSE still enforces, and people can still log in. */
  readonly status: 'ok' | 'warning' | 'failed';
  readonly detail: string;
  readonly fix?: string;
}

export type CheckResult = Omit<Finding, 'check'>;

export const ok = (detail: string): CheckResult => ({ status: 'ok', detail });
export const warning = (detail: string, fix: string): CheckResult => ({ status: 'warning', detail, fix });
export const failed = (detail: string, fix: string): CheckResult => ({ status: 'failed', detail, fix });

export function findings(results: Record<string, CheckResult>): Finding[] {
  return Object.entries(results).map(([check, result]) => ({ check, ...result }));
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
