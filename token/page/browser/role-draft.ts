/** The text of a role while it is edited, from the form and from the YAML at once. */
import { useEffect, useRef, useState } from 'preact/hooks';
import type { RoleDraft, RoleEdit } from '../../desk/roles/index.js';
import type { AnswerOf } from '../api.js';
import type { Failure } from '../state.js';
import { call, failureOf } from './client.js';
import { keptValue, useKept } from './hooks.js';

/** `edition` is that of the file when the editing began. */
interface Unsaved {
  readonly yaml: string;
  readonly edition?: string;
}

export interface RoleEditing {
  readonly yaml: string;
  readonly draft: RoleDraft;
  readonly isChanged: boolean;
  readonly failure?: Failure;
  type(yaml: string): void;
  edit(edit: RoleEdit): void;
  discard(): void;
  /** Gives the name of the file. */
  save(): Promise<string>;
}

export function useRoleDraft(file: string | undefined, opened: AnswerOf<'openRole'>): RoleEditing {
  const key = `role ${file}`;
  const [unsaved, keep] = useKept<Unsaved>(key);
  const [{ draft, failure }, setResult] = useState<{ draft: RoleDraft; failure?: Failure }>({ draft: opened.draft });
  const saved = useRef<Unsaved>({ yaml: opened.draft.yaml, edition: opened.edition });
  const queue = useRef(Promise.resolve());
  const current = (): Unsaved => keptValue<Unsaved>(key) ?? saved.current;

  /** Requests go one at a time, each with the text as it is by then. An answer to text that has been typed over is dropped. */
  function examine(edit?: RoleEdit): void {
    queue.current = queue.current.then(async () => {
      const { yaml, edition } = current();
      try {
        const next = await call('draftRole', { yaml, edit });
        if (current().yaml !== yaml) return;
        if (edit) keep({ yaml: next.yaml, edition });
        setResult({ draft: next });
      } catch (error) {
        setResult((last) => ({ draft: { ...last.draft }, failure: failureOf(error) }));
      }
    });
  }
  useEffect(() => void (unsaved && examine()), []);

  const isChanged = current().yaml !== saved.current.yaml;
  useEffect(() => {
    const warn = (event: Event): void => event.preventDefault();
    if (isChanged) addEventListener('beforeunload', warn);
    return () => removeEventListener('beforeunload', warn);
  }, [isChanged]);

  return {
    yaml: current().yaml,
    draft,
    isChanged,
    failure,
    edit: examine,
    type(yaml) {
      keep({ ...current(), yaml });
      examine();
    },
    discard() {
      saved.current = { yaml: opened.draft.yaml, edition: opened.edition };
      keep(undefined);
      examine();
    },
    async save() {
      await queue.current;
      const { yaml, edition } = current();
      const result = await call('saveRole', {
        yaml,
        over: file !== undefined && edition !== undefined ? { file, edition } : undefined,
      });
      saved.current = { yaml, edition: result.edition };
      keep(current().yaml === yaml ? undefined : { ...current(), edition: result.edition });
      return result.file;
    },
  };
}
