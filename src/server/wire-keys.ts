import { keyRoutes } from '../admin/keys.ts'
import { KeyRing } from '../keys/key-ring.ts'
import { KeyRotation } from '../keys/key-rotation.ts'
import { MasterKeyChange } from '../keys/master-key-change.ts'
import { openVaults, type Vaults } from '../keys/vaults/open-vaults.ts'
import { SECOND } from '../runtime/clock.ts'
import { repeat, type Stoppable } from '../runtime/repeat.ts'
import type { Feature } from './feature.ts'
import type { Base } from './wire-base.ts'

export interface Keys {
  vaults: Vaults
  keyRing: KeyRing
  keyRotation: KeyRotation
  masterKeyChange: MasterKeyChange
}

export async function wireKeys(base: Base): Promise<Keys> {
  const parts = { ...base, vaults: await openVaults(base) }
  return {
    vaults: parts.vaults,
    keyRing: new KeyRing(parts),
    keyRotation: new KeyRotation(parts),
    masterKeyChange: new MasterKeyChange(parts),
  }
}

export function keysFeature(parts: Base & Keys): Feature {
  const { vaults, keyRotation, masterKeyChange, log } = parts
  return {
    adminRoutes: (api) => keyRoutes(api, parts),
    async start(): Promise<Stoppable[]> {
      await masterKeyChange.follow()
      const following = repeat('following the master key', SECOND, log, () => masterKeyChange.follow())
      const rotating = repeat('rotating keys', SECOND, log, () => keyRotation.maintain())
      const stop = async (): Promise<void> => {
        const stopped = Promise.all([following.stop(), rotating.stop()])
        // Before the wait, so that a vault that hangs does not hold up the stop.
        for (const vault of vaults.values()) vault.close?.()
        await stopped
        // Without the database, this instance counts as gone once it has been silent for a while.
        await masterKeyChange.leave().catch(() => {})
      }
      return [{ stop }]
    },
  }
}
