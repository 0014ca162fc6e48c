import type { KeyPath } from '../formats/data.js';
import { calledBy, dependenciesOf, isJob, type Model, reachable, type Service } from './model.js';

export interface HoldReason {
  text: string;
  at: KeyPath;
}

/** What two containers cannot both have, whatever their owner asks for. */
function exclusiveReason(service: Service): HoldReason | undefined {
  const port = service.ports?.find((each) => each.published && each.published !== '0');
  if (port) return { text: `it publishes port ${port.published}`, at: ['ports'] };
  if (service.network_mode && !/^(bridge|default|none)$/.test(service.network_mode)) {
    return {
      text: `it uses the network of ${service.network_mode.replace(/^host$/, 'the host')}`,
      at: ['network_mode'],
    };
  }
  const attachments = Object.values(service.networks ?? {});
  const fixed =
    service.mac_address || attachments.some((each) => each?.ipv4_address || each?.ipv6_address || each?.mac_address);
  return fixed ? { text: 'it has a fixed address', at: ['networks'] } : undefined;
}

/** Why a service cannot run twice, and so is held and not switched side by side. */
export function holdReason(name: string, model: Model, imageVolumes: string[] = []): HoldReason | undefined {
  const service = model.services[name] ?? {};
  const exclusive = exclusiveReason(service);
  const order = service.deploy?.update_config?.order;
  if (exclusive || order === 'start-first') return exclusive;
  const mounts = service.volumes ?? [];
  const writable = mounts.find((mount) => mount.type !== 'tmpfs' && !mount.read_only);
  const imageVolume = imageVolumes.find((path) => !mounts.some((mount) => mount.target === path));
  // Calls between containers do not pass the proxy, so they cannot be moved over or drained.
  const caller = Object.keys(model.services).find(
    (other) => !isJob(other, model) && calledBy(other, model).includes(name),
  );
  if (writable) return { text: `it writes to ${writable.target}`, at: ['volumes', writable.target] };
  if (imageVolume) return { text: `its image writes to the volume ${imageVolume}`, at: [] };
  if (service.volumes_from?.some((from) => !from.endsWith(':ro')))
    return { text: 'it writes to borrowed volumes', at: ['volumes_from'] };
  if (service.privileged) return { text: 'it may use any device', at: ['privileged'] };
  if (service.devices || service.gpus || service.deploy?.resources?.reservations?.devices) {
    return { text: 'it uses a device', at: ['devices'] };
  }
  if (order === 'stop-first') return { text: 'it asks for stop-first', at: ['deploy', 'update_config'] };
  return caller ? { text: `${caller} calls it directly`, at: [] } : undefined;
}

/** Whether a service is one of `served`, or one that they depend on or call. */
export function isNeededBy(served: string[], name: string, model: Model): boolean {
  const needs = (each: string): string[] => [...dependenciesOf(each, model), ...calledBy(each, model)];
  return served.some((each) => each === name || reachable(each, needs).includes(name));
}
