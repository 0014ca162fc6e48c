import { engineMessageOf, statusOf } from './answers.js';
import type { Server } from './server.js';
import { pollUntil } from './waiting.js';

const GONE_OR_IN_USE = [400, 403, 404, 409];
/** A container's place on a Swarm's network counts as a task, and the manager hears of its end a moment late. */
const TASK_ENDS_MS = 10_000;

/** One that is still in use stays. */
export async function removeNetwork({ docker }: Pick<Server, 'docker'>, id: string): Promise<void> {
  const isSettled = async (): Promise<boolean> => {
    try {
      await docker.getNetwork(id).remove();
      return true;
    } catch (error) {
      if (!GONE_OR_IN_USE.includes(statusOf(error) ?? 0)) throw error;
      return !engineMessageOf(error).includes('in use by task');
    }
  };
  await pollUntil(isSettled, TASK_ENDS_MS);
}
