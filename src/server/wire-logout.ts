import { deliverLogouts } from '../oauth/backchannel-logout.ts'
import type { Feature } from './feature.ts'
import type { Parts } from './wire.ts'

export function logoutFeature(parts: Parts): Feature {
  return { start: () => [deliverLogouts(parts)] }
}
