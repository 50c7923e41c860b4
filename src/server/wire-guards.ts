import { sendOAuthError } from '../oauth/errors.ts'
import { feedRoute } from '../oauth/guards/feed.ts'
import { reportsRoute } from '../oauth/guards/reports.ts'
import type { Feature } from './feature.ts'
import type { Parts } from './wire.ts'

export function guardsFeature(parts: Parts): Feature {
  return {
    routes(app): void {
      app.register(async (api) => {
        api.setErrorHandler(sendOAuthError)
        feedRoute(api, parts)
        reportsRoute(api, parts)
      })
    },
  }
}
