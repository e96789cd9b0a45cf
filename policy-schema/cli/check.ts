import { counted, print } from '../../common/index.js';
import { checkPolicy, siteWarnings } from '../analysis/check.js';
import type { Site } from '../compile/site.js';
import { formatProblem, PolicyError, type Problem } from '../language/problems.js';
import { readPolicyFile } from '../read/read.js';
import { type CommonOptions, loadSite, printJson } from './common.js';
import { programWarnings } from './programs.js';

interface FileReport {
  readonly file: string;
  readonly errors: readonly Problem[];
  readonly warnings: readonly Problem<string>[];
  /** Absent for a file that is not valid. */
  readonly summary?: string;
}

export function check(policies: readonly string[], options: CommonOptions): void {
  const outcomes = outcomesOf(policies, options.site);
  const ok = outcomes.every(({ errors }) => errors.length === 0);
  process.exitCode = ok ? 0 : 1;
  if (options.json) {
    const all = (kind: 'errors' | 'warnings'): object[] => outcomes.flatMap((outcome) => outcome[kind].map(toJson));
    return printJson({ ok, errors: all('errors'), warnings: all('warnings') });
  }
  for (const { file, errors, warnings, summary } of outcomes) {
    for (const warning of warnings) print(formatProblem(warning, 'warning'), process.stderr);
    for (const error of errors) print(formatProblem(error, 'error'), process.stderr);
    if (summary) print([`${file}: ${summary}${warnings.length > 0 ? `, ${counted(warnings.length, 'warning')}` : ''}`]);
  }
}

function outcomesOf(policies: readonly string[], siteFile: string): FileReport[] {
  try {
    const site = loadSite(siteFile);
    if (policies.length > 0) return policies.map((file) => policyOutcome(file, site));
    const summary = `ok: site of ${site.document.organisation}, serial ${site.document.serial}`;
    const lists = ['always', 'without-token'] as const;
    const ofPrograms = lists.flatMap((list) => programWarnings(site.document[list] ?? [], list, site.source));
    return [{ file: siteFile, errors: [], warnings: [...siteWarnings(site), ...ofPrograms], summary }];
  } catch (error) {
    return [invalid(siteFile, error)];
  }
}

function policyOutcome(file: string, site: Site): FileReport {
  try {
    const policy = readPolicyFile(file);
    const { failures, warnings } = checkPolicy(policy, site);
    const { rules, tests = [] } = policy.document;
    const summary =
      failures.length > 0
        ? `${failures.length} of ${counted(tests.length, 'test')} failed`
        : `ok: ${counted(rules.length, 'rule')}, ${tests.length > 0 ? `${counted(tests.length, 'test')} passed` : 'no tests'}`;
    return {
      file: policy.source.name,
      errors: failures,
      warnings: [...warnings, ...programWarnings(rules, 'rules', policy.source)],
      summary,
    };
  } catch (error) {
    return invalid(file, error);
  }
}

function invalid(file: string, error: unknown): FileReport {
  if (!(error instanceof PolicyError)) throw error;
  return { file, errors: error.problems, warnings: [] };
}

function toJson({ code, file, line, column, text, message, hint }: Problem<string>): object {
  return { code, file, line, column, text, message, hint };
}
