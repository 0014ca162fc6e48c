import { messageOf } from '../../errors/failure.js';
import type { Channel } from './channels.js';
import { compose, type Draft } from './message.js';

/** Sends once, past the outbox, for a person who is waiting to hear how it went. */
export function sendNow(channels: Channel[], draft: Draft): Promise<{ name: string; error?: string }[]> {
  const message = compose(draft);
  return Promise.all(
    channels.map(({ name, send }) =>
      send(message).then(
        () => ({ name }),
        (error) => ({ name, error: messageOf(error) }),
      ),
    ),
  );
}
