/** What an editor shows of a role's text while it is being written. */
import {
  checkPolicy,
  compileSite,
  PolicyError,
  type Problem,
  readPolicy,
  rulesByHours,
  type RulesInHours,
  type SiteDocument,
  type TestResult,
  testResults,
} from '../../../policy-schema/index.js';
import { formOf, type RoleForm } from './form.js';

export interface DraftProblem {
  readonly severity: 'error' | 'warning';
  readonly message: string;
  readonly hint?: string;
  readonly line?: number;
  /** The place of the rule that it is in. */
  readonly rule?: number;
}

export interface RoleDraft {
  readonly yaml: string;
  readonly form?: RoleForm;
  readonly problems: readonly DraftProblem[];
  /** Absent unless it compiles. */
  readonly compiled?: { readonly hours: readonly RulesInHours[]; readonly tests: readonly TestResult[] };
}

const located = (severity: DraftProblem['severity'], { message, hint, line, path }: Problem<string>): DraftProblem => ({
  severity,
  message,
  hint,
  line,
  rule: path[0] === 'rules' && typeof path[1] === 'number' ? path[1] : undefined,
});

export function examineRole(yaml: string, siteDocument: SiteDocument): RoleDraft {
  try {
    const [role, site] = [readPolicy(yaml, 'line'), compileSite(siteDocument)];
    const { failures, warnings } = checkPolicy(role, site);
    return {
      yaml,
      form: formOf(yaml),
      problems: [
        ...failures.map((each) => located('error', each)),
        ...warnings.map((each) => located('warning', each)),
      ],
      compiled: { hours: rulesByHours(role, site), tests: testResults(role.document, site) },
    };
  } catch (error) {
    if (!(error instanceof PolicyError)) throw error;
    const isHostile = ['too-large', 'too-deep', 'alias-bomb'].includes(error.code);
    return {
      yaml,
      form: isHostile ? undefined : formOf(yaml),
      problems: error.problems.map((each) => located('error', each)),
    };
  }
}
