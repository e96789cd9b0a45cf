/** The simulated tokens of `make desk`, which stand for what a person would do with their hands. */
import type { JSX } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import type { PracticeAction, PracticeToken } from '../../state.js';
import { call } from '../client.js';
import { useDesk } from '../hooks.js';
import { holderName } from '../words.js';
import { Icon } from './icon.js';

const act = (action: PracticeAction, id?: string): void => void call('practise', { action, id });

export function Practice({ tokens }: { tokens: readonly PracticeToken[] }): JSX.Element {
  const names = useRef(new Map<string | undefined, string>()).current;
  for (const token of useDesk().tokens) names.set(token.device.serial, holderName(token));
  const list = useRef<HTMLUListElement>(null);
  const waitingAt = tokens.findIndex(({ waiting }) => waiting);
  useEffect(() => {
    const [all, one] = [list.current, list.current?.children[waitingAt]];
    if (all && one)
      all.scrollLeft += one.getBoundingClientRect().left - all.getBoundingClientRect().left - all.clientWidth / 2;
  }, [waitingAt]);
  return (
    <aside class="practice" aria-label="Simulated tokens">
      <div class="practice-title">
        <strong>Simulated tokens</strong>
        <button type="button" onClick={() => act('add')}>
          <Icon name="plus" />
          Plug in a new token
        </button>
      </div>
      <ul ref={list}>
        {tokens.map(({ id, serial, plugged, waiting }) => (
          <li key={id} class={`${plugged ? '' : 'out'} ${waiting ? 'waiting' : ''}`} aria-label={`Token ${serial}`}>
            <button
              type="button"
              class="sensor"
              aria-disabled={!waiting}
              aria-label={`Touch token ${serial}`}
              onClick={() => act('touch', id)}
            >
              <Icon name="finger" />
            </button>
            <div>
              <strong>{waiting ? 'Touch me' : (names.get(serial) ?? 'Token')}</strong>
              <span>no. {serial}</span>
              <button type="button" class="subtle" onClick={() => act(plugged ? 'pull' : 'plug', id)}>
                {plugged ? 'Pull out' : 'Plug in'}
              </button>
              {waiting && (
                <button type="button" class="subtle" onClick={() => act('wrong-finger', id)}>
                  Wrong finger
                </button>
              )}
            </div>
          </li>
        ))}
      </ul>
    </aside>
  );
}
