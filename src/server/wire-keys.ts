import { keyRoutes } from '../admin/keys.ts'
import { DatabaseVault } from '../keys/database-vault.ts'
import { KeyRing } from '../keys/key-ring.ts'
import { KeyRotation } from '../keys/key-rotation.ts'
import { SECOND } from '../runtime/clock.ts'
import { repeat } from '../runtime/repeat.ts'
import type { Feature } from './feature.ts'
import type { Base } from './wire-base.ts'

export interface Keys {
  keyRing: KeyRing
  keyRotation: KeyRotation
}

export async function wireKeys(base: Base): Promise<Keys> {
  const vault = new DatabaseVault(base.sealer)
  return { keyRing: new KeyRing({ ...base, vault }), keyRotation: new KeyRotation({ ...base, vault }) }
}

export function keysFeature({ keyRotation, log }: Base & Keys): Feature {
  return {
    adminRoutes: (api) => keyRoutes(api, { keyRotation }),
    start: () => [repeat('rotating keys', SECOND, log, () => keyRotation.maintain())],
  }
}
