// One unary method that carries JSON, which needs no .proto file.
import grpc from "@grpc/grpc-js";
import { Buffer } from "node:buffer";

const [serialize, deserialize] = [(value) => Buffer.from(JSON.stringify(value)), (bytes) => JSON.parse(bytes)];

export const SERVICE = {
  echo: {
    path: "/test.Echo/Echo",
    requestStream: false,
    responseStream: false,
    requestSerialize: serialize,
    requestDeserialize: deserialize,
    responseSerialize: serialize,
    responseDeserialize: deserialize,
  },
};

export const EchoClient = grpc.makeGenericClientConstructor(SERVICE, "Echo");
