FROM node:22-alpine AS build
WORKDIR /build
COPY package.json package-lock.json .npmrc tsconfig.json tsconfig.build.json ./
RUN npm ci --ignore-scripts
COPY src src
COPY sinks sinks
COPY scripts/build.js scripts/bundle.js scripts/
RUN node scripts/build.js && npm prune --omit=dev --ignore-scripts

FROM node:22-alpine
COPY --from=build /build/package.json /opt/tailrace/
COPY --from=build /build/node_modules /opt/tailrace/node_modules
COPY --from=build /build/dist /opt/tailrace/dist

# The folders, user id and port of Debezium Server's image. Any user id may write, as OpenShift needs.
WORKDIR /debezium
RUN mkdir conf config data && chmod 1777 . data
USER 185
VOLUME ["/debezium/conf", "/debezium/config", "/debezium/data"]
EXPOSE 8080
ENTRYPOINT ["node", "/opt/tailrace/dist/src/cli/main.js"]
