import type { AppSummary, DeliveryResult, ReleaseSummary } from '../../src/http/responses.js';
import type { BackupHealth, CertificateHealth, Severity } from '../../src/report/model.js';

/** The name of a colour in the styles. */
export type Tone = 'good' | 'busy' | 'warn' | 'bad' | 'idle';

/** Every word in which the agent says how something is doing. */
export type State =
  | AppSummary['state']
  | ReleaseSummary['state']
  | CertificateHealth['state']
  | BackupHealth['state']
  | DeliveryResult
  | Severity;

const TONES: [Tone, State[]][] = [
  ['good', ['healthy', 'succeeded', 'ok', 'running', 'deployed']],
  ['busy', ['deploying', 'queued', 'working', 'pending']],
  ['warn', ['outdated', 'drifted', 'interrupted', 'warning', 'retrying', 'doubtful', 'none', 'unknown']],
  ['bad', ['degraded', 'unreachable', 'failed', 'problem', 'refused', 'overdue']],
  ['bad', ['missing', 'expiring', 'expired', 'wrong_name', 'untrusted']],
];

export function toneOf(state: State): Tone {
  return TONES.find(([, states]) => states.includes(state))?.[0] ?? 'idle';
}

/** The API calls an app new for as long as nothing of it is live, and says why in the reason. */
export function stateOf({ state, reason }: Pick<AppSummary, 'state' | 'reason'>): State {
  return state === 'new' && reason.startsWith('its first deploy failed') ? 'failed' : state;
}
