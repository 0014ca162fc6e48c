import { digest } from '../names/digest.js';
import type { Slot } from '../proxy/site.js';
import { otherSlot, type Site, upstreamsOf } from '../proxy/site.js';
import type { Plan } from './plan.js';

/** Whether the proxy would talk to a lane in another way, on another port for instance. */
export function laneDiffers(lane: string | undefined, before: Site[], next: Site[]): boolean {
  const manner = (sites: Site[]): string =>
    digest(
      upstreamsOf(sites, 'blue')
        .filter((each) => each.lane === lane)
        .map((each) => ({ ...each, service: '' })),
    );
  return manner(before) !== manner(next);
}

/** Requests that are waiting for a slot are answered only if the new containers take that same slot. */
function pickSlot(name: string, lane: string, { before, next, replaced, leaving }: Plan, stopsEarly: string[]): Slot {
  const last = Object.values(before?.services ?? {}).find((service) => service.lane === lane);
  if (!last?.slot) return 'blue';
  if (!replaced.has(name)) return last.slot;
  const serving = leaving.some(
    ({ id, running }) => running && last.containers.includes(id) && !stopsEarly.includes(id),
  );
  return serving || laneDiffers(lane, before?.sites ?? [], next.sites) ? otherSlot(last.slot) : last.slot;
}

/** Gives each lane of `plan.next` its slot. `stopsEarly` are the containers that stop before the release is live. */
export function pickSlots(plan: Plan, stopsEarly: string[]): void {
  for (const [name, service] of Object.entries(plan.next.services))
    service.slot = service.lane ? pickSlot(name, service.lane, plan, stopsEarly) : undefined;
}
