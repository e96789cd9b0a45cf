/** Talking to the desk's server. */
import type { AnswerOf, Api, InputOf } from '../api.js';
import type { DeskState, Download, Failure } from '../state.js';

export type Connection = { readonly state: DeskState } | { readonly ended: 'refused' | 'closed' };

export class Refusal extends Error {
  constructor(readonly failure: Failure) {
    super(failure.message);
  }
}

const LARGEST_FILE = 16 * 1024 * 1024;

/** Once the desk has gone, another program may take its port, so nothing more is sent there. */
let hasEnded = false;

/** Moves the secret out of the address bar, into storage that only this tab and this port can read. */
export function takeSecret(): boolean {
  const secret = /^#key=([\w-]+)$/.exec(location.hash)?.[1];
  if (!secret) return false;
  sessionStorage.setItem('secret', secret);
  history.replaceState(null, '', '/');
  return true;
}

function post(name: string, input: unknown): Promise<Response> {
  if (hasEnded) return Promise.reject(new Error('the desk has closed'));
  const headers = { Authorization: `Bearer ${sessionStorage.getItem('secret')}`, 'Content-Type': 'application/json' };
  return fetch(`/api/${name}`, { method: 'POST', headers, body: JSON.stringify(input), credentials: 'omit' });
}

export async function call<Name extends keyof Api>(name: Name, input: InputOf<Name>): Promise<AnswerOf<Name>> {
  const response = await post(name, input);
  if (response.status === 422) throw new Refusal((await response.json()) as Failure);
  if (!response.ok) throw new Refusal({ code: 'refused', message: await response.text() });
  return (await response.json()) as AnswerOf<Name>;
}

export const failureOf = (error: unknown): Failure =>
  error instanceof Refusal ? error.failure : { code: 'unreachable', message: 'The desk did not answer.' };

export async function watch(onChange: (connection: Connection) => void): Promise<void> {
  const response = await post('watch', {}).catch(() => undefined);
  const reader = response?.ok ? response.body?.pipeThrough(new TextDecoderStream()).getReader() : undefined;
  for (let text = ''; reader;) {
    const chunk = await reader.read().catch(() => undefined);
    if (!chunk || chunk.done) break;
    const lines = (text + chunk.value).split('\n');
    text = lines.pop() ?? '';
    const latest = lines.at(-1);
    if (latest) onChange({ state: JSON.parse(latest) as DeskState });
  }
  hasEnded = true;
  onChange({ ended: response?.ok === false ? 'refused' : 'closed' });
}

export async function upload(file: File): Promise<Download> {
  if (file.size > LARGEST_FILE) throw new Refusal({ code: 'too-large', message: 'That file is larger than 16 MiB.' });
  const reader = new FileReader();
  const isRead = await new Promise((resolve) => {
    reader.onloadend = () => resolve(!reader.error);
    reader.readAsDataURL(file);
  });
  if (!isRead) throw new Refusal({ code: 'file', message: 'That file cannot be read.' });
  return { name: file.name, base64: `${reader.result}`.split(',').slice(1).at(-1) ?? '' };
}

export function save({ name, base64 }: Download): void {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  const href = URL.createObjectURL(new Blob([bytes], { type: 'application/octet-stream' }));
  Object.assign(document.createElement('a'), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
