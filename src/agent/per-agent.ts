import type { Agent } from './agent.js';

/** One instance for each agent, shared by duties and routes, that outlives a reload of the config. */
export function perAgent<T extends object>(create: (agent: Agent) => T): (agent: Agent) => T {
  const instances = new WeakMap<Agent, T>();
  return (agent) => {
    const instance = instances.get(agent) ?? create(agent);
    instances.set(agent, instance);
    return instance;
  };
}
