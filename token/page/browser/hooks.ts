/** The state that views share: the desk's, the address bar's, and the answers to their queries. */
import { createContext } from 'preact';
import { useContext, useEffect, useRef, useState } from 'preact/hooks';
import type { AnswerOf, Api, InputOf } from '../api.js';
import type { DeskState, Failure } from '../state.js';
import { call, failureOf } from './client.js';

export const DeskContext = createContext<DeskState>({ locked: true, tokens: [], revision: 0 });

export const useDesk = (): DeskState => useContext(DeskContext);

/** A view's parameters, from the address bar. */
export type Parameters = Readonly<Record<string, string | undefined>>;

export function to(view: string, parameters: Parameters = {}): string {
  const given = Object.entries(parameters).filter((entry): entry is [string, string] => entry[1] !== undefined);
  return `#/${view}${given.length > 0 ? `?${new URLSearchParams(given)}` : ''}`;
}

export function useRoute(): { hash: string; view: string; parameters: Parameters } {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = (): void => setHash(location.hash);
    addEventListener('hashchange', follow);
    follow();
    return () => removeEventListener('hashchange', follow);
  }, []);
  const [, view = '', search = ''] = /^#\/([\w-]*)\??(.*)$/.exec(hash) ?? [];
  return { hash, view, parameters: Object.fromEntries(new URLSearchParams(search)) };
}

export interface Asked<Answer> {
  /** The last answer stays until the next has come. */
  readonly data?: Answer;
  readonly failure?: Failure;
  reload(): void;
}

/** Asks again when the input or the desk changes. One request is out at a time, so quick typing builds no queue. */
export function useQuery<Name extends keyof Api>(name: Name, input: InputOf<Name> | undefined): Asked<AnswerOf<Name>> {
  const { revision } = useDesk();
  const [result, setResult] = useState<Omit<Asked<AnswerOf<Name>>, 'reload'>>({});
  const [reloads, setReloads] = useState(0);
  const queue = useRef(Promise.resolve());
  useEffect(() => {
    let isWanted = input !== undefined;
    queue.current = queue.current.then(async () => {
      if (!isWanted || !input) return;
      const next = await call(name, input).then(
        (data) => ({ data }),
        (error: unknown) => ({ failure: failureOf(error) }),
      );
      if (isWanted) setResult(next);
    });
    return () => void (isWanted = false);
  }, [name, JSON.stringify(input), revision, reloads]);
  return { ...result, reload: () => setReloads((count) => count + 1) };
}

export interface Action {
  readonly failure?: Failure;
  readonly isBusy: boolean;
  run(work: () => Promise<unknown>): void;
}

export function useAction(): Action {
  const [{ failure, isBusy }, setState] = useState<Omit<Action, 'run'>>({ isBusy: false });
  function run(work: () => Promise<unknown>): void {
    setState({ isBusy: true });
    work().then(
      () => setState({ isBusy: false }),
      (error: unknown) => setState({ isBusy: false, failure: failureOf(error) }),
    );
  }
  return { failure, isBusy, run };
}

/** What the person chose, while that is still on offer. Otherwise `preferred`. */
export function useChoice(
  offered: readonly string[],
  preferred: string | undefined,
): [string | undefined, (value: string) => void] {
  const [chosen, choose] = useState<string>();
  return [chosen !== undefined && offered.includes(chosen) ? chosen : preferred, choose];
}

const kept = new Map<string, unknown>();

/** State that outlives its view, so that neither the lock nor a look at another view loses what was typed. */
export function useKept<T>(key: string): [T | undefined, (value: T | undefined) => void] {
  const [, setVersion] = useState(0);
  function keep(value: T | undefined): void {
    kept.set(key, value);
    setVersion((version) => version + 1);
  }
  return [kept.get(key) as T | undefined, keep];
}

export const keptValue = <T>(key: string): T | undefined => kept.get(key) as T | undefined;

/** Asks again while the server is still verifying signatures. */
export function useUntilVerified({ data, reload }: Asked<{ readonly unverified: number }>): void {
  useEffect(() => {
    const timer = data?.unverified ? setTimeout(reload, 2000) : undefined;
    return () => clearTimeout(timer);
  }, [data]);
}
