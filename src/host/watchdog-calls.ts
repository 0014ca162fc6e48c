import type { Hook } from '../compose/model.js';
import { shellProgram } from '../package/files.js';
import type { Slot } from '../proxy/site.js';
import { quote } from '../server/run.js';
import type { Host } from './host.js';
import type { Journal } from './journal.js';

// The parts that orders for the watchdog are made of.

/** A call to a function of shell/watchdog.sh. */
export type Call = string[];

export function commandIn(container: string, exec: { Cmd: Hook['command'] }): Call {
  return ['run_in', container, JSON.stringify(exec)];
}

/** Calls to the functions of shell/proxy.sh. */
export function inProxy({ proxy }: Host, ...calls: string[][]): Call {
  return commandIn(proxy.control.container, {
    Cmd: ['sh', '-ec', [shellProgram('proxy'), ...calls.map(quote)].join('\n')],
  });
}

/** Orders begin with this, so that none are followed after their work has ended. */
export function whileUnfinished({ records }: Host, { app, attempt }: Journal): Call {
  return ['require_text', records.path(app, 'journal.json'), `"attempt":"${attempt}"`];
}

/** davit's own hold ends two seconds after its link does. */
export function takeOverHold(host: Host, journal: Journal, lanes: string[]): Call[] {
  return [whileUnfinished(host, journal), inProxy(host, ['hold_as', journal.attempt, ...lanes])];
}

export function letThroughTo(host: Host, { attempt }: Journal, slots: Map<string, Slot>, lanes: string[]): Call {
  return inProxy(host, ...[...slots].map(([lane, slot]) => [slot, lane]), ['unpin', attempt], ['release', ...lanes]);
}
