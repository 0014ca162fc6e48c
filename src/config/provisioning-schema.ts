import { z } from 'zod';

/** Keys of `davit.yaml` that publish the agent. */
export const agentProvisioning = {};

/** Keys of a source that reach its forge's API. */
export const sourceProvisioning = {};

/** Keys of a profile for certificates and DNS. */
export const profileProvisioning = {
  tls: z.enum(['acme', 'internal', 'none']).default('acme').describe('Where certificates come from.'),
};
