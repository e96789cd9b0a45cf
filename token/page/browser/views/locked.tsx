import type { JSX } from 'preact';
import { call } from '../client.js';
import { useAction, useDesk } from '../hooks.js';
import { Icon } from '../parts/icon.js';
import { Problem } from '../parts/layout.js';

export function Locked(): JSX.Element {
  const { tokens, organisation } = useDesk();
  const action = useAction();
  const button = (words: string, device?: string): JSX.Element => (
    <button type="button" class="primary" onClick={() => action.run(() => call('unlock', { device }))}>
      {words}
    </button>
  );
  return (
    <div class="card narrow ending">
      <div class="print">
        <Icon name="lock" />
      </div>
      <h1 tabIndex={-1}>The desk is locked</h1>
      {organisation && (
        <p class="lead" role="status">
          {tokens.length > 0 ? "An officer's finger unlocks it." : "Plug in an officer's token to unlock it."}
        </p>
      )}
      <div class="actions">
        {tokens.map(({ user, isRoot, device }) =>
          button(isRoot ? 'Unlock with the root token' : `Unlock as ${user}`, device.id),
        )}
        {organisation?.hasRootKey && button("Unlock with the root's passphrase")}
        {!organisation && button('Unlock')}
        <button type="button" onClick={() => void call('quit', {})}>
          Close the desk
        </button>
      </div>
      <Problem failure={action.failure} />
    </div>
  );
}
