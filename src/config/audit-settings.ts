import { z } from 'zod'
import { duration } from './values.ts'

export const auditSettings = {
  audit: z
    .strictObject({
      retention: duration('1h', '36500d').prefault('90d').describe('How long audit events are kept.'),
    })
    .prefault({}),
}
