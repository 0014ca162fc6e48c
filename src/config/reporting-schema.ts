/** Keys of `davit.yaml` for reports, alerts and the dashboard. */
export const agentReporting = {};
