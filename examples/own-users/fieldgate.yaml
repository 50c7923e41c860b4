# Fieldgate for app.ts. docs/guides/app-data.md says how to run the two.
issuer: ${ISSUER}

roles:
  customer: {}
mfa: optional
signup: { role: customer }

apis:
  - audience: https://reports.example/graphql
    extra_claims:
      plan: user.metadata.plan

webhooks:
  - url: ${APP_URL}/webhooks
    secret: ${WEBHOOK_SECRET}
    events: [user.created, user.updated, user.deleted]

clients:
  - id: web
    type: spa
    redirect_uris: [http://localhost:3000/callback]
    apis:
      https://reports.example/graphql: []
  - id: reports-api
    type: service
    secret: ${API_SECRET}
    serves: [https://reports.example/graphql]
  - id: admin
    type: service
    secret: ${FIELDGATE_ADMIN_SECRET}
    apis:
      urn:fieldgate:admin: [admin:read, admin:write]
