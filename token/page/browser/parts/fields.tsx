/** Form controls, each with its label. */
import type { ComponentChildren, InputHTMLAttributes, JSX } from 'preact';
import { useId, useRef, useState } from 'preact/hooks';
import type { Download } from '../../state.js';
import { save, upload } from '../client.js';
import { type Action, useAction } from '../hooks.js';
import { Icon } from './icon.js';
import { Problem } from './layout.js';

interface Labelled {
  label: string;
  hint?: ComponentChildren;
}

function Field({
  label,
  hint,
  control,
}: Labelled & { control(ids: { id: string; 'aria-describedby'?: string }): JSX.Element }): JSX.Element {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {control({ id, 'aria-describedby': hint ? `${id}-hint` : undefined })}
      {hint && (
        <p class="hint" id={`${id}-hint`}>
          {hint}
        </p>
      )}
    </div>
  );
}

interface TextProps extends Labelled, Pick<InputHTMLAttributes, 'required' | 'placeholder' | 'min' | 'max'> {
  type?: 'number' | 'search';
  value: string;
  onText(value: string): void;
}

/** While it has the focus it shows what was typed, whatever its owner makes of that meanwhile. */
export function TextField({ label, hint, value, onText, type, ...rest }: TextProps): JSX.Element {
  const [typed, setTyped] = useState<string>();
  function onInput({ currentTarget }: { currentTarget: HTMLInputElement }): void {
    setTyped(currentTarget.value);
    onText(currentTarget.value);
  }
  const events = { onInput, onBlur: () => setTyped(undefined) };
  const kind = { type: type ?? 'text' } as { type: 'text' };
  return (
    <Field
      label={label}
      hint={hint}
      control={(ids) => (
        <input {...ids} {...kind} {...rest} {...events} value={typed ?? value} autocomplete="off" spellcheck={false} />
      )}
    />
  );
}

export type Options = readonly (readonly [value: string, words: string])[];

interface SelectProps extends Labelled {
  value: string | undefined;
  options: Options;
  onChoose(value: string): void;
  /** Shown while nothing is chosen, which then keeps the form from being sent. */
  placeholder?: string;
}

export function Select({ label, hint, value = '', options, onChoose, placeholder }: SelectProps): JSX.Element {
  const control = (ids: object): JSX.Element => (
    <select
      {...ids}
      value={value}
      required={placeholder !== undefined}
      onChange={({ currentTarget }) => onChoose(currentTarget.value)}
    >
      {placeholder !== undefined && value === '' && <option value="">{placeholder}</option>}
      {options.map(([each, words]) => (
        <option key={each} value={each}>
          {words}
        </option>
      ))}
    </select>
  );
  return <Field label={label} hint={hint} control={control} />;
}

interface CheckProps {
  checked: boolean;
  onCheck(checked: boolean): void;
  children: ComponentChildren;
  required?: boolean;
  /** Drawn as one of a row of chips. */
  chip?: boolean;
  title?: string;
}

export function Check({ checked, onCheck, children, required, chip, title }: CheckProps): JSX.Element {
  return (
    <label class={chip ? 'chip' : 'check'} title={title}>
      <input
        type="checkbox"
        checked={checked}
        required={required}
        onChange={({ currentTarget }) => onCheck(currentTarget.checked)}
      />
      <span>{children}</span>
    </label>
  );
}

interface FileProps {
  children: string;
  action: Action;
  onFile(file: Download): Promise<unknown> | undefined;
  multiple?: boolean;
  primary?: boolean;
}

export function FileButton({ children, action, onFile, multiple, primary }: FileProps): JSX.Element {
  const input = useRef<HTMLInputElement>(null);
  function onChange({ currentTarget }: { currentTarget: HTMLInputElement }): void {
    const files = [...(currentTarget.files ?? [])];
    currentTarget.value = '';
    action.run(async () => {
      for (const file of files) await onFile(await upload(file));
    });
  }
  return (
    <>
      <button type="button" class={primary ? 'primary' : ''} onClick={() => input.current?.click()}>
        <Icon name="upload" />
        {children}
      </button>
      <input ref={input} type="file" hidden multiple={multiple} onChange={onChange} />
    </>
  );
}

export function SaveButton({ file, children }: { file: Download; children?: string }): JSX.Element {
  return (
    <button type="button" onClick={() => save(file)}>
      <Icon name="download" />
      {children ?? file.name}
    </button>
  );
}

interface FormProps {
  /** The words on its button. */
  submit: string;
  onSubmit(): Promise<unknown>;
  /** What is still missing, if the form cannot be sent yet. */
  missing?: string | false;
  children: ComponentChildren;
}

export function Form({ submit, onSubmit, missing, children }: FormProps): JSX.Element {
  const action = useAction();
  function send(event: Event): void {
    event.preventDefault();
    if (!missing && !action.isBusy) action.run(onSubmit);
  }
  return (
    <form class="card form" onSubmit={send}>
      {children}
      <Problem failure={action.failure} />
      <div class="form-foot">
        <span class="missing" role="status">
          {missing}
        </span>
        <button class="primary" aria-disabled={Boolean(missing)}>
          {submit}
        </button>
      </div>
    </form>
  );
}
