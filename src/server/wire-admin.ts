import type { Feature } from './feature.ts'
import type { Parts } from './wire.ts'

export function adminFeature(_parts: Parts): Feature {
  return {}
}
