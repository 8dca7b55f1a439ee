"""The words of a desk's blotter, and the fields and values of the API that they stand for."""

import re

from service.inputs.sheets.finding import Vocabulary

# Beyond the field's own name, which always comes first.
HEADERS: Vocabulary = {
    "id": (
        "trade_id",
        "deal_id",
        "trade_ref trade_no trade_number deal_ref deal_no deal_number",
        "ref reference trade deal",
        "bond_id swap_id swaption_id",
        "instrument_id security_id position_id contract_id",
        "isin",
        "cusip",
    ),
    "type": ("product", "product_type", "trade_type deal_type", "instrument_type security_type", "instrument"),
    "side": (
        "pay_rec pay_receive pay_rcv p_r payer_receiver rec_pay receive_pay pay_rec_fixed",
        "direction",
        "pay_or_receive payer_or_receiver fixed_leg_direction",
        "option_type swaption_type swap_type",
        "pay_fixed pays_fixed is_payer payer",
    ),
    "netting_set": (
        "netting_set_id",
        "netting_set_name netting_set_code",
        "netting_group netting_id netting_agreement",
    ),
    "position": ("buy_sell b_s long_short bought_sold",),
    "start": (
        "start_date",
        "effective_date effective eff_date",
        "value_date",
        "dated_date accrual_start accrual_start_date",
        "issue_date issued",
    ),
    "end": ("end_date", "maturity_date termination_date termination mat_date", "final_maturity redemption_date"),
    "expiry": (
        "expiry_date option_expiry expiration expiration_date",
        "exercise_date option_maturity option_tenor option_term",
    ),
    "tenor": ("swap_tenor", "term", "underlying_tenor swap_term swap_length tail"),
    "fixed_rate": ("fixed fix_rate swap_rate fixed_leg_rate", "rate"),
    "strike": ("strike_rate strike_price", "contract_rate all_in_rate"),
    "coupon": ("coupon_rate cpn cpn_rate",),
    "spread": ("float_spread floating_spread", "margin", "quoted_margin reset_spread basis_spread"),
    "notional": (
        "notional_amount nominal nominal_amount",
        "principal face face_value",
        "amount size",
        "face_amount par_amount par_value notional_value nominal_value",
    ),
    "currency": ("ccy cur curr", "notional_currency notional_ccy", "deal_currency deal_ccy trade_currency trade_ccy"),
    "pay_currency": ("quanto_currency quanto_ccy",),
    "pair": ("currency_pair ccy_pair fx_pair ccypair",),
    "at": ("delivery_date delivery",),
    "option": ("call_put put_call c_p",),
    "resetting": ("resettable fx_reset notional_reset mtm_reset",),
    "initial_rate": ("initial_fx_rate initial_fx initial_exchange_rate",),
    "index": (
        "float_index floating_index floating_rate_index",
        "floating_rate_option",
        "rate_index reference_index reference_rate",
    ),
    "fixed_frequency": (
        "fixed_freq fix_freq fixed_leg_frequency fixed_pay_freq",
        "fixed_payment_frequency fixed_pay_frequency",
    ),
    "float_frequency": (
        "float_freq floating_frequency floating_freq float_pay_freq",
        "float_leg_frequency floating_leg_frequency float_payment_frequency",
    ),
    "frequency": (
        "freq",
        "coupon_frequency coupon_freq cpn_freq pay_frequency pay_freq payment_frequency payment_freq",
        "payments_per_year coupons_per_year periods_per_year frequency_per_year",
    ),
    "fixed_day_count": ("fixed_daycount fixed_dcc fixed_basis fixed_leg_day_count",),
    "day_count": ("daycount dcc", "day_count_convention daycount_convention day_count_basis day_count_fraction"),
    "market_price": ("clean_price px_clean", "price", "mid_price px_mid", "last_price px_last"),
    "redemption": ("redemption_price redemption_value",),
    "settlement_lag": ("settle_lag settle",),
    "ex_coupon": ("ex_dividend ex_div",),
    "first_regular_start": ("first_coupon_date first_coupon",),
    "last_regular_end": ("penultimate_coupon_date penultimate_coupon",),
    "calls.at": ("call_date call_dates", "first_call_date next_call_date first_call"),
    "calls.every": ("call_frequency call_freq",),
    "calls.until": ("last_call_date",),
    "calls.price": ("call_price call_prices",),
    "puts.at": ("put_date put_dates", "first_put_date next_put_date"),
    "puts.every": ("put_frequency put_freq",),
    "puts.until": ("last_put_date",),
    "floating.start": ("floating_start floating_start_date float_start float_start_date", "first_reset_date"),
    "floating.coupon": ("floating_coupon float_coupon",),
    "floating.day_count": ("floating_day_count float_day_count",),
    "puts.price": ("put_price put_prices",),
}
# A blotter has one column where the types of deal name a field differently. The first that the type has is taken.
SYNONYMS = {
    "fixed_rate": ("strike", "coupon"),
    "strike": ("fixed_rate",),
    "coupon": ("fixed_rate",),
    "maturity": ("end",),
    "end": ("maturity",),
    "day_count": ("fixed_day_count",),
    "frequency": ("fixed_frequency",),
    "float_frequency": ("floating.frequency",),
    "settlement": ("settlement_lag",),  # as `Settlement days` is read
}
# Under these headers a side is true or false.
PAYS_FIXED = ("pay_fixed", "pays_fixed", "is_payer", "payer")
# What a booking system keeps beside a trade's terms: who, where and when, and its own valuations.
BOOKKEEPING = re.compile(
    r"(trading_)?(book|desk|portfolio|folder|strategy|trader|sales(person)?|broker|dealer|account|entity|legal_entity"
    r"|counter_?party|cpty|ctpty|cp|client|customer|ccp|clearing(_house)?|cleared|venue|netting_set|user|ticker)"
    r"(_(id|name|code|lei))?|(trade|deal|booking|entry|execution|as_of|valuation)_(date|time|timestamp)"
    r"|(created|updated|modified|booked)(_\w+)?|\w+_(id|ref)|uti|usi|upi|isin|cusip|lei|version|name|asset_class"
    r"|mtm|n?pv|market_value|present_value|mv|(dv|pv)01|bpv|delta|gamma|vega|theta|pnl|p&l|accrued(_interest)?"
    r"|ytm|ytw|yield(_to_\w+)?|((mod|modified|macaulay|effective)_)?(duration|convexity)|oas|sedol|figi"
    r"|(issuer|security|bond)(_name)?|(credit_)?rating|sector|country|label"
    r"|par_rate|unnamed_[0-9]+|"
)
STATUS_HEADERS = ("status", "trade_status", "state")
LIVE = {"live", "active", "open", "booked", "new", "verified", "validated", "confirmed", "cleared", "done", "amended"}

TYPES = {
    **dict.fromkeys(("irs", "ois", "ir_swap", "interest_rate_swap", "vanilla_swap", "ois_swap"), "swap"),
    **dict.fromkeys(("european_swaption", "swpn", "swo"), "swaption"),
    **dict.fromkeys(("bermudan", "berm"), "bermudan_swaption"),
    **dict.fromkeys(("zcb", "zero_coupon_bond"), "zero_bond"),
    **dict.fromkeys(("fixed_rate_bond", "fixed_coupon_bond", "fixed_bond"), "bond"),
    "forward_rate_agreement": "fra",
    **dict.fromkeys(("fx_fwd", "fxfwd", "fxforward", "fx_outright", "outright", "fx_spot"), "fx_forward"),
    **dict.fromkeys(("fxo", "fxoption", "fx_vanilla", "fx_vanilla_option"), "fx_option"),
    **dict.fromkeys(
        ("xccy", "xccy_swap", "xccy_basis", "xccy_basis_swap", "cross_currency_basis_swap"), "cross_currency_swap"
    ),
}
SIDES = {
    **dict.fromkeys(("payer", "pay", "p", "pay_fixed", "pay_fix", "payfixed"), "payer"),
    **dict.fromkeys(("receiver", "receive", "rec", "rcv", "r", "receive_fixed", "rec_fixed", "rec_fix"), "receiver"),
}
POSITIONS = {**dict.fromkeys(("buy", "b", "bought", "long"), 1), **dict.fromkeys(("sell", "s", "sold", "short"), -1)}
FREQUENCIES = {
    **dict.fromkeys(("annual", "annually", "yearly", "ann", "a"), "1Y"),
    **dict.fromkeys(("semiannual", "semi_annual", "semiannually", "semi_annually", "semi", "s", "sa", "s/a"), "6M"),
    **dict.fromkeys(("quarterly", "qtr", "q"), "3M"),
    **dict.fromkeys(("monthly", "m"), "1M"),
}
DAY_COUNTS = {
    **dict.fromkeys(("actual360", "a360"), "ACT/360"),
    **dict.fromkeys(("act365", "actual365", "a365", "a365f", "act365fixed", "actual365fixed"), "ACT/365F"),
    **dict.fromkeys(("actualactual", "actactisda"), "ACT/ACT"),
    **dict.fromkeys(("actualactualicma", "actactisma", "actualactualisma", "actactbond"), "ACT/ACT-ICMA"),
    **dict.fromkeys(("30360us", "us30360", "30360sia"), "30U/360"),
    **dict.fromkeys(("bondbasis", "30360bondbasis"), "30/360"),
}
