import type { JSX } from 'preact';
import type { DraftProblem } from '../../../desk/roles/index.js';

/** A text area over a copy of its lines, which gives it numbers, marks the faulty ones and sets its height. */
export function YamlEditor({
  yaml,
  problems,
  onText,
}: {
  yaml: string;
  problems: readonly DraftProblem[];
  onText(yaml: string): void;
}): JSX.Element {
  const severityAt = new Map(problems.toReversed().map(({ line, severity }) => [line, severity]));
  return (
    <div class="yaml">
      <div class="yaml-lines" aria-hidden="true">
        {yaml.split('\n').map((line, index) => (
          <div class={severityAt.get(index + 1) ?? ''}>{line || ' '}</div>
        ))}
      </div>
      <textarea
        aria-label="The role's YAML"
        aria-invalid={problems.some(({ severity }) => severity === 'error')}
        aria-describedby="yaml-problems"
        spellcheck={false}
        value={yaml}
        onInput={({ currentTarget }) => onText(currentTarget.value)}
      />
    </div>
  );
}
