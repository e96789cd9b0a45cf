// The PC/SC calls of one connection to a card. The pcsclite package lacks transactions, and hides its handles.
// Any of these calls may block, so each runs on Node's thread pool. ../linux/winscard.ts gives their types.
#include <napi.h>
#include <winscard.h>

#include <cstdio>
#include <functional>
#include <vector>

namespace {

// A short APDU's reply: 256 bytes and the status word.
constexpr size_t MAX_REPLY = 258;

struct Result {
	SCARDHANDLE handle = 0;
	DWORD protocol = 0;
	std::vector<BYTE> reply;
};

class Call : public Napi::AsyncWorker {
public:
	using Work = std::function<LONG(Result &)>;

	// The worker deletes itself once it has settled the promise.
	static Napi::Value start(const Napi::CallbackInfo &info, Work work)
	{
		auto *call = new Call(info.Env(), std::move(work));

		call->Queue();
		return call->deferred.Promise();
	}

private:
	Call(Napi::Env env, Work work) : AsyncWorker(env), deferred(env), work(std::move(work)) {}

	void Execute() override
	{
		char text[32];
		LONG status = work(result);

		if (status == SCARD_S_SUCCESS)
			return;
		snprintf(text, sizeof(text), "PC/SC error 0x%08x", static_cast<unsigned>(status));
		SetError(text);
	}

	void OnOK() override
	{
		auto value = Napi::Object::New(Env());

		value["handle"] = static_cast<double>(result.handle);
		value["protocol"] = static_cast<double>(result.protocol);
		value["reply"] = Napi::Buffer<BYTE>::Copy(Env(), result.reply.data(), result.reply.size());
		deferred.Resolve(value);
	}

	void OnError(const Napi::Error &error) override { deferred.Reject(error.Value()); }

	Napi::Promise::Deferred deferred;
	Work work;
	Result result;
};

LONG number(const Napi::Value &value)
{
	return value.As<Napi::Number>().Int64Value();
}

Napi::Value establishContext(const Napi::CallbackInfo &info)
{
	return Call::start(info, [](Result &result) {
		return SCardEstablishContext(SCARD_SCOPE_SYSTEM, nullptr, nullptr, &result.handle);
	});
}

Napi::Value releaseContext(const Napi::CallbackInfo &info)
{
	return Call::start(info, [context = number(info[0])](Result &) { return SCardReleaseContext(context); });
}

Napi::Value connect(const Napi::CallbackInfo &info)
{
	std::string reader = info[1].As<Napi::String>();

	return Call::start(info, [context = number(info[0]), reader](Result &result) {
		return SCardConnect(context, reader.c_str(), SCARD_SHARE_SHARED, SCARD_PROTOCOL_T0 | SCARD_PROTOCOL_T1,
				    &result.handle, &result.protocol);
	});
}

Napi::Value disconnect(const Napi::CallbackInfo &info)
{
	return Call::start(info, [card = number(info[0])](Result &) { return SCardDisconnect(card, SCARD_LEAVE_CARD); });
}

Napi::Value beginTransaction(const Napi::CallbackInfo &info)
{
	return Call::start(info, [card = number(info[0])](Result &) { return SCardBeginTransaction(card); });
}

Napi::Value endTransaction(const Napi::CallbackInfo &info)
{
	DWORD disposition = info[1].As<Napi::Boolean>().Value() ? SCARD_RESET_CARD : SCARD_LEAVE_CARD;

	return Call::start(info, [card = number(info[0]), disposition](Result &) {
		return SCardEndTransaction(card, disposition);
	});
}

Napi::Value transmit(const Napi::CallbackInfo &info)
{
	auto protocol = number(info[1]) == SCARD_PROTOCOL_T0 ? SCARD_PCI_T0 : SCARD_PCI_T1;
	auto bytes = info[2].As<Napi::Buffer<BYTE>>();
	std::vector<BYTE> apdu(bytes.Data(), bytes.Data() + bytes.Length());

	return Call::start(info, [card = number(info[0]), protocol, apdu](Result &result) {
		BYTE reply[MAX_REPLY];
		DWORD length = sizeof(reply);
		LONG status = SCardTransmit(card, protocol, apdu.data(), apdu.size(), nullptr, reply, &length);

		if (status == SCARD_S_SUCCESS && length <= sizeof(reply))
			result.reply.assign(reply, reply + length);
		return status;
	});
}

Napi::Object init(Napi::Env env, Napi::Object exports)
{
	exports["establishContext"] = Napi::Function::New<establishContext>(env);
	exports["releaseContext"] = Napi::Function::New<releaseContext>(env);
	exports["connect"] = Napi::Function::New<connect>(env);
	exports["disconnect"] = Napi::Function::New<disconnect>(env);
	exports["beginTransaction"] = Napi::Function::New<beginTransaction>(env);
	exports["endTransaction"] = Napi::Function::New<endTransaction>(env);
	exports["transmit"] = Napi::Function::New<transmit>(env);
	return exports;
}

} // namespace

NODE_API_MODULE(winscard, init)
